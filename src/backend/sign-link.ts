import { HOUR } from "../base/durations.ts";
import { flagOf, isText, millisecondsOf } from "./arguments.ts";
import { type SigningOptions, signClaims } from "./jwt.ts";
import { encodePath, isPath, PATH_RULE, urlAt } from "./paths.ts";

export interface LinkTokenOptions extends SigningOptions {
  /** The key of the one file that the token opens. */
  file?: string;
  /** The folder whose files the token opens, such as `tenants/red/`. */
  folder?: string;
  /** The `store` of the upload, if it has one. */
  store?: string | null;
  /** `thumbnail`, or a name from the gateway's image variants. The token then opens nothing else. */
  variant?: string;
  /** Lets a CDN, or any cache that serves many users, keep the file. */
  shared?: boolean;
  /** The file name to save under. */
  name?: string | null;
  /** In milliseconds; one hour by default. */
  ttl?: number;
  /**
   * Rounds the expiry up to a multiple of this many milliseconds. Links to one file that are signed within such
   * a period are then the same, so browsers and a CDN serve them from their caches.
   */
  roundTo?: number;
}

export interface LinkOptions extends LinkTokenOptions {
  /** The gateway's URL, with its prefix. */
  url: string | URL;
  /** Has a browser save the file instead of showing it. */
  download?: boolean;
}

/**
 * Signs a link to a stored file, with no request to the gateway. Given both `file` and `folder`, the link leads
 * to the file and carries the folder's token. Given only `folder`, its path ends at the folder, and a file's
 * percent-encoded path within the folder has to be added before the `?`.
 */
export async function signLink(options: LinkOptions): Promise<string> {
  const { url, file, folder, variant, download } = options;
  const token = await signLinkToken(folder === undefined ? options : { ...options, file: undefined });
  const base = folder === undefined ? "" : checkFolder(folder);
  if (file !== undefined && !checkPath("file", file).startsWith(base)) {
    throw new TypeError("The file of a link must lie in its folder.");
  }
  const query = new URLSearchParams({ token, ...(variant && { variant }) });
  return urlAt(
    url,
    `v1/files/${encodePath(file ?? base)}?${query}${flagOf("download", download) ? "&download" : ""}`,
  );
}

/** Signs just the token of a link, for a page that builds the URLs of a whole gallery from one folder's token. */
export async function signLinkToken(options: LinkTokenOptions): Promise<string> {
  const { file, folder, store, variant, name, ttl = HOUR, roundTo = 1000 } = options;
  if ((file === undefined) === (folder === undefined))
    throw new TypeError("A link is for a file or a folder.");
  if (millisecondsOf("roundTo", roundTo) <= 0) throw new TypeError("roundTo is more than 0.");
  if (name != null && typeof name !== "string") throw new TypeError("The name of a link is text.");
  const partway = {
    ...(folder === undefined ? { file: checkPath("file", file) } : { folder: checkFolder(folder) }),
    store: optionalText("store", store ?? undefined),
    name: name || undefined,
    // Null and "" are refused, since a link with no variant opens the original.
    variant: optionalText("variant", variant),
    shared: flagOf("shared", options.shared),
  };
  const exp = Math.ceil((Math.ceil((Date.now() + millisecondsOf("ttl", ttl)) / roundTo) * roundTo) / 1000);
  // The token has no `iat`, which would make every link a new URL to a cache.
  return signClaims({ exp, partway }, options);
}

function optionalText(what: string, value: unknown): string | undefined {
  if (value === undefined || isText(value)) return value;
  throw new TypeError(`The ${what} of a link is a name. Give one, or leave it out.`);
}

function checkFolder(folder: unknown): string {
  return `${checkPath("folder", isText(folder) && folder.replace(/\/$/, ""))}/`;
}

function checkPath(what: string, path: unknown): string {
  if (isPath(path)) return path;
  throw new TypeError(`The ${what} of a link ${PATH_RULE}.`);
}
