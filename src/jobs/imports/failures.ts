import { PartwayError } from "../../protocol/errors.ts";

/** The caller reads these messages, and so does the backend: they name a host at most, never a URL. */
export function importFailed(message: string): PartwayError {
  return new PartwayError("import_failed", message);
}

/** Trouble with the source that may pass. Its message completes "The import gave up because". */
export class SourceFault extends Error {}

/** Gives a network error by its code, since its message may hold an address that the caller should not learn. */
export function faultOf(error: unknown): Error {
  if (error instanceof PartwayError || error instanceof SourceFault) return error;
  const { code, name } = error as NodeJS.ErrnoException;
  const what = typeof code === "string" ? code : name;
  if (what === "ENOTFOUND") return importFailed("The source's host name does not exist. Check the URL.");
  if (/CERT|SIGNATURE/.test(what)) return importFailed(`The source's certificate is not trusted (${what}).`);
  if (/TIMEOUT|TIMEDOUT/.test(what)) return new SourceFault("the source was silent for too long");
  if (what === "ECONNREFUSED") return new SourceFault("the source refused the connection");
  return new SourceFault(`the transfer from the source broke off (${what})`);
}
