import { GetObjectCommand, type S3Client } from "@aws-sdk/client-s3";
import { UnsupportedBucketError } from "./faults.ts";

type Signer = Awaited<ReturnType<S3Client["config"]["signer"]>>;
type SignedRequest = Awaited<ReturnType<Signer["sign"]>>;

/** The address of a bucket, and the signer for its requests. */
export interface BucketRoute extends Pick<SignedRequest, "protocol" | "hostname" | "port" | "headers"> {
  /** The part of the URL's path that comes before an object's key. */
  path: string;
  signer: Signer;
}

const SAMPLE_KEY = "sample";

/**
 * Learns a bucket's address and signer by letting the SDK prepare a request that is never sent. That way all
 * of the SDK's endpoint settings apply.
 */
export function findRoute(client: S3Client, bucket: string): Promise<BucketRoute> {
  return new Promise((resolve, reject) => {
    const sample = new GetObjectCommand({ Bucket: bucket, Key: SAMPLE_KEY });
    sample.middlewareStack.add(
      (_next, context) => async (args) => {
        const { protocol, hostname, port, path } = args.request as SignedRequest;
        const [scheme] = context.endpointV2?.properties?.authSchemes ?? [];
        if (scheme && scheme.name !== "sigv4") throw new UnsupportedBucketError();
        resolve({
          protocol,
          hostname,
          port,
          path: path.slice(0, -SAMPLE_KEY.length),
          headers: { host: port ? `${hostname}:${port}` : hostname, "user-agent": "partway" },
          signer: await client.config.signer(scheme),
        });
        return { output: { $metadata: {} }, response: {} };
      },
      { step: "build", priority: "high" },
    );
    client.send(sample).catch(reject);
  });
}
