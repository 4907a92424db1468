import { decodeExtended, parse } from "content-disposition";
import { decodeName } from "../../base/legacy-text.ts";
import { baseName } from "../../uploads/index.ts";

const MAX_LENGTH = 255;

/** The name of an import until its source gives one: the last segment of the URL's path, or else the host. */
export function nameInUrl(url: URL): string {
  return tidy(unescaped(url.pathname)) || url.hostname;
}

/** The file name in a Content-Disposition header, if it has one. */
export function nameInHeader(header = ""): string | undefined {
  // Some servers leave out the "attachment" that should come first.
  const { parameters } = parse(/^[^;]*=/.test(header) ? `attachment; ${header}` : header, {
    extended: false,
  });
  const extended = decodeExtended(parameters["filename*"] ?? "");
  // Servers put raw UTF-8 or percent escapes in the plain parameter, and browsers decode both.
  return tidy(extended || unescaped(parameters.filename ?? "")) || undefined;
}

/** Decodes percent escapes and raw bytes, which arrive as one character each. */
function unescaped(text: string): string {
  const bytes = text.replace(/%([\da-f]{2})/gi, (_, hex) => String.fromCharCode(Number.parseInt(hex, 16)));
  return decodeName(Buffer.from(bytes, "latin1"));
}

/** Drops folders and control characters. A long name loses its beginning, so that its extension stays. */
function tidy(name: string): string {
  const plain = baseName(name.replace(/\p{Cc}/gu, "")).trim();
  return /^\.*$/.test(plain) ? "" : [...plain].slice(-MAX_LENGTH).join("");
}
