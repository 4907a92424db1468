import type { RestError } from "@azure/storage-blob";
import { explainNetworkFault } from "../../base/network-faults.ts";
import { PartwayError } from "../../protocol/errors.ts";
import { ExistsError, MissingError, StalePartsError } from "../../uploads/index.ts";
import { storageRefused, storageUnavailable } from "../faults.ts";
import { attempting } from "../requests.ts";
import type { AzureOptions } from "./client.ts";

/** Refusals that a repeat can get past. A 401 is how Azure tells of an expired token. */
const TRANSIENT_STATUSES = [401, 408, 429, 499];
/** Azurite answers InvalidOperation to a wrong MD5. */
const TRANSIENT_CODES = /^(Md5Mismatch|InvalidOperation|OperationTimedOut)$/;

/** Makes one request to Azure, and translates its errors into the object store's own. */
export const attempt = attempting(storeError);

function storeError(cause: unknown): Error {
  if (cause instanceof PartwayError) return cause;
  const code = codeOf(cause as RestError);
  switch (code) {
    // ContainerNotFound is a 404 too, but is a fault of the setup and must not pass for a lost file.
    case "BlobNotFound":
      return new MissingError("The store has no such object or multipart upload.", { cause });
    case "BlobAlreadyExists":
    case "ConditionNotMet":
      return new ExistsError("The key is taken.", { cause });
    // Azure could not read a copy's source, and answers with the status that it got.
    case "CannotVerifyCopySource":
      return storageRefused(cause);
    case "InvalidBlockList":
      return new StalePartsError("The store does not hold the parts that were named.", { cause });
  }
  const { statusCode = 0 } = cause as RestError;
  const refused = (statusCode >= 300 && statusCode < 500) || statusCode === 501;
  const lasting = refused && !TRANSIENT_STATUSES.includes(statusCode) && !TRANSIENT_CODES.test(code);
  return lasting ? storageRefused(cause) : storageUnavailable(cause);
}

/** An answer to HEAD has no body, and names its error only in a header. */
function codeOf(error: RestError): string {
  return error.response?.headers.get("x-ms-error-code") ?? error.code ?? "";
}

/** For the operator: why the container cannot be used, and what to change. */
export function containerError(cause: unknown, options: AzureOptions): Error {
  const reason = diagnose(cause as RestError, options);
  return new Error(`Cannot use the container "${options.container}" at ${options.endpoint}: ${reason}`, {
    cause,
  });
}

function diagnose(error: RestError, { credential, keyVariable }: AzureOptions): string {
  const code = codeOf(error);
  if (code === "ContainerNotFound") return "it does not exist. Create it, or correct its name.";
  if (/Credential|Authentication/.test(error.name)) {
    return `no identity could sign in (${error.message.split("\n")[0]}). Put the identity right, or set ${keyVariable}.`;
  }
  if (error.statusCode === 401 || error.statusCode === 403) {
    return typeof credential === "string"
      ? `access is denied (${code}). Check ${keyVariable}, this machine's clock and the account's firewall.`
      : `access is denied (${code}). Give the identity the role Storage Blob Data Contributor, and check the account's firewall.`;
  }
  const advice = "Check that the endpoint is the account's blob address, without the container's name.";
  if (error.statusCode) return `the answer was HTTP ${error.statusCode} (${code}). ${advice}`;
  return explainNetworkFault(error) ?? `${error.message} ${advice}`;
}
