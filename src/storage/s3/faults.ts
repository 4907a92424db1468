import { explainNetworkFault } from "../../base/network-faults.ts";
import { ExistsError, MissingError, StalePartsError } from "../../uploads/index.ts";
import { storageRefused, storageUnavailable } from "../faults.ts";
import { attempting } from "../requests.ts";
import type { S3Options } from "./client.ts";

/** For refusals that come without a body. */
const NAMES_BY_STATUS: Record<number, string> = { 404: "NotFound", 412: "PreconditionFailed" };

/** Refusals that a repeat can get past. So can a 400 with no name, which is how HEAD tells of expired credentials. */
const TRANSIENT_STATUSES = [307, 408, 409, 423, 425, 429, 499];
const TRANSIENT_NAMES =
  /Timeout|Expired|Refresh|Skewed|Throttl|SlowDown|IncompleteBody|BadDigest|SHA256Mismatch/;

export interface SdkError extends Error {
  code?: string;
  $metadata?: { httpStatusCode?: number };
}

/** A 200 response that is not S3's, such as a proxy's web page. The SDK would take any 200 for success. */
export class NotS3Error extends Error {
  constructor() {
    super("The answer was not one of the S3 API.");
  }
}

export class UnsupportedBucketError extends Error {
  constructor() {
    super("it is a directory bucket or a multi-region access point.");
  }
}

/** Builds the error that the SDK would throw for a response with this status and body. */
export function sdkErrorOf(httpStatusCode: number, xml: string): SdkError {
  const field = (name: string): string | undefined => new RegExp(`<${name}>([^<]+)<`).exec(xml)?.[1];
  return Object.assign(new Error(field("Message") ?? `The store answered HTTP ${httpStatusCode}.`), {
    name: field("Code") ?? NAMES_BY_STATUS[httpStatusCode] ?? "Unknown",
    $metadata: { httpStatusCode },
  });
}

export function httpStatusOf(error: unknown): number | undefined {
  return (error as SdkError | undefined)?.$metadata?.httpStatusCode;
}

/** Makes one S3 request, and translates its errors into the object store's own. */
export const attempt = attempting(storeError);

function storeError(cause: unknown): Error {
  switch ((cause as SdkError).name) {
    case "NotFound":
    case "NoSuchKey":
    case "NoSuchUpload":
    case "NoSuchLifecycleConfiguration":
      return new MissingError("The store has no such object or multipart upload.", { cause });
    case "PreconditionFailed":
      return new ExistsError("The key is taken.", { cause });
    case "InvalidPart":
    case "InvalidPartOrder":
      return new StalePartsError("The store does not hold the parts that were named.", { cause });
    default:
      return isLastingRefusal(cause as SdkError) ? storageRefused(cause) : storageUnavailable(cause);
  }
}

/** Whether the store would give the same refusal if the request were repeated. */
function isLastingRefusal(error: SdkError): boolean {
  const status = httpStatusOf(error) ?? 0;
  if (status === 400 && error.name.startsWith("Unknown")) return false;
  const refused = (status >= 300 && status < 500) || status === 501;
  return refused && !TRANSIENT_STATUSES.includes(status) && !TRANSIENT_NAMES.test(error.name);
}

const ENDPOINT_ADVICE =
  "Check that the endpoint is the store's S3 address, with the right scheme and without the bucket's name.";

/** For the operator: why the bucket cannot be used, and what to change. */
export function bucketError(cause: unknown, { bucket, endpoint = "AWS", settingNames }: S3Options): Error {
  const reason = diagnose(cause as SdkError, settingNames);
  return new Error(`Cannot use the bucket "${bucket}" at ${endpoint}: ${reason}`, { cause });
}

function diagnose(error: SdkError, names: S3Options["settingNames"] = {}): string {
  const { region = "AWS_REGION", secret = (ending) => `AWS_${ending}` } = names;
  if (error.message.includes("Region is missing")) return `no region is set. Set ${region}.`;
  if (error instanceof NotS3Error) return `the answer was not S3's. ${ENDPOINT_ADVICE}`;
  if (error instanceof UnsupportedBucketError) return `${error.message} Use a general purpose bucket.`;
  switch (error.name) {
    case "NoSuchBucket":
      return "it does not exist. Create it, or correct its name.";
    case "CredentialsProviderError":
      return `no credentials were found. Set ${secret("ACCESS_KEY_ID")} and ${secret("SECRET_ACCESS_KEY")}, or attach a role.`;
    case "InvalidAccessKeyId":
      return `the store does not know the access key. Check ${secret("ACCESS_KEY_ID")}.`;
    case "SignatureDoesNotMatch":
      return `the signature was refused. Check ${secret("SECRET_ACCESS_KEY")}, and that no proxy changes the Host header.`;
    case "AccessDenied":
      return "access is denied. Allow these credentials s3:ListBucket and the rest of Partway's IAM policy.";
    case "PermanentRedirect":
    case "AuthorizationHeaderMalformed":
      return `it is in another region. Set ${region} to the bucket's.`;
    case "ExpiredToken":
    case "InvalidToken":
      return `the session token is not accepted. Renew ${secret("SESSION_TOKEN")}, or attach a role.`;
    case "RequestTimeTooSkewed":
      return "this machine's clock is too far from the store's. Set it right.";
  }
  const status = httpStatusOf(error);
  const networkFault = explainNetworkFault(error);
  if (networkFault) return `no answer: ${networkFault}`;
  if (status === 407) return "the proxy asks for a login. Put user:password@ in HTTPS_PROXY or HTTP_PROXY.";
  return status === undefined
    ? `no answer (${error.message || error.code}). Check the endpoint, whether it needs https://, and that the store is running.`
    : `the answer was HTTP ${status} (${error.name}). ${ENDPOINT_ADVICE}`;
}
