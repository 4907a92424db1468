import { ExistsError, MissingError, StalePartsError } from "../../uploads/index.ts";
import { attempting } from "../requests.ts";
import { storageRefused, storageUnavailable } from "../unavailable.ts";

/** For refusals that come without a body. */
const NAMES_BY_STATUS: Record<number, string> = { 404: "NotFound", 412: "PreconditionFailed" };

/** Refusals that a repeat can get past. So can a 400 with no name, which is how HEAD tells of expired credentials. */
const PASSING_STATUSES = [307, 408, 409, 423, 425, 429, 499];
const PASSING_NAMES =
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
  return refused && !PASSING_STATUSES.includes(status) && !PASSING_NAMES.test(error.name);
}
