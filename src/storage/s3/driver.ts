import { type Driver, ENDPOINT, matching, oneOf, type Secrets } from "../driver.ts";
import type { S3Options } from "./client.ts";

/** S3 and the services that speak its API. Each parameter is the field of that name in S3Options. */
export const s3Driver: Driver = {
  form: "s3://bucket",
  place: /^([\w.-]+)$/,
  parameters: {
    region: matching("a region such as eu-west-1", /^[\w-]+$/),
    endpoint: ENDPOINT,
    publicEndpoint: ENDPOINT,
    addressing: oneOf("path", "virtual"),
    dialect: oneOf("s3", "gcs"),
    sse: oneOf("AES256", "aws:kms"),
    kmsKeyId: matching("a KMS key's id, alias or ARN", /^[\w:/-]+$/),
    storageClass: matching("a storage class such as STANDARD_IA", /^[A-Z\d_]+$/),
  },
  secrets: ["ACCESS_KEY_ID", "SECRET_ACCESS_KEY", "SESSION_TOKEN"],

  async open({ name, names: [bucket = ""], parameters }, { secrets, s3Credentials, log }) {
    const credentials = name ? credentialsOf(secrets) : s3Credentials;
    const { S3Store } = await import("./store.ts");
    const settingNames =
      name === undefined
        ? {}
        : {
            region: "region= in the store's URL",
            ...(credentials && { secret: secrets.variable }),
          };
    const objects = new S3Store({ ...parameters, bucket, credentials, settingNames, log });
    return { objects, check: () => objects.check(), close: async () => objects.close() };
  },
};

/** Half a key pair is refused: the SDK's default credentials might be another tenant's. */
function credentialsOf({ get, variable }: Secrets): S3Options["credentials"] {
  const [accessKeyId, secretAccessKey, sessionToken] = s3Driver.secrets.map(get);
  if (accessKeyId && secretAccessKey) return { accessKeyId, secretAccessKey, sessionToken };
  if (accessKeyId || secretAccessKey || sessionToken) {
    throw new Error(
      `Set both ${variable("ACCESS_KEY_ID")} and ${variable("SECRET_ACCESS_KEY")}, or neither.`,
    );
  }
}
