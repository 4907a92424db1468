import { usualName } from "./type-names.ts";

/** The media types of text formats. A suffix such as `+json` makes no image, sound or video type text. */
const TEXT_TYPES = [
  /^text\/[\w.+-]+$/,
  /^(application|model)\/[\w.+-]+\+(json|xml|yaml)$/,
  /^application\/(x-)?(json[l5]?|ndjson|xml|yaml|toml|sql|subrip|javascript|sh|tex|latex|mbox|pem-file)$/,
  /^(image\/svg\+xml|message\/rfc822|model\/(obj|mtl|step))$/,
];

/** The text formats that file-type knows by a signature. */
const SIGNED_TEXT = /^text\/|\/(xml|rtf|postscript|eps|stl|pgp-encrypted|x-ms-regedit|x-unix-archive)$/;

/** Text that a browser would run. */
const ACTIVE = /html|[/+]xml\b|\/(xsl|rdf)$|script[\d.]*$/;

/** The control characters that neither lay text out, nor separate its fields, nor switch its character set. */
// biome-ignore lint/suspicious/noControlCharactersInRegex: Control characters are what the pattern counts.
const STRAY_CONTROLS = /[\0\x02-\x06\x10-\x19]/g;

export function isActiveText(type: string): boolean {
  return ACTIVE.test(type);
}

export function hasTextSignature(type: string): boolean {
  return SIGNED_TEXT.test(type);
}

/**
 * The types that a text may be stored under, best first. Most text formats cannot be told apart, so text
 * passes as any allowed one, and as the declared one by preference. An active format has to be declared.
 */
export function textTypesFor(text: string, signed: string[], claimed: string, allowed: string[]): string[] {
  // Where Excel is installed, Windows declares a CSV file as a workbook.
  const declared = claimed === "application/vnd.ms-excel" ? ["text/csv"] : [claimed, usualName(claimed)];
  const fits = (type: string): boolean =>
    TEXT_TYPES.some((pattern) => pattern.test(type)) && (type !== "image/svg+xml" || isSvg(text));
  const passive = allowed.map(usualName).filter((type) => !isActiveText(type));
  return [...declared.filter(fits), ...signed, "text/plain", ...passive.filter(fits)];
}

function isSvg(text: string): boolean {
  return /<(?:[\w.-]+:)?(svg|html|body|script)\b/i.exec(text)?.[1] === "svg";
}

/**
 * Decodes a file's first bytes if they are text: in UTF-16, in UTF-32, or in any encoding that extends ASCII.
 * Only the ASCII characters are sure to come out right.
 */
export function decodeText(bytes: Buffer): string | undefined {
  for (const width of [4, 2]) {
    for (const bigEndian of [false, true]) {
      const text = decodeWide(bytes, width, bigEndian);
      if (text !== undefined && isReadable(text)) return text;
    }
  }
  const text = bytes.toString("latin1");
  return isReadable(text) ? text : undefined;
}

/** Decodes UTF-16 or UTF-32, if the bytes have a byte-order mark or are mostly ASCII in that encoding. */
function decodeWide(bytes: Buffer, width: number, bigEndian: boolean): string | undefined {
  const units: number[] = [];
  for (let at = 0; at + width <= bytes.length; at += width) {
    const unit = bigEndian ? bytes.readUIntBE(at, width) : bytes.readUIntLE(at, width);
    if (unit > 0x10ffff) return undefined;
    units.push(unit);
  }
  const ascii = units.filter((unit) => unit > 0 && unit < 0x80).length;
  if (units[0] !== 0xfeff && ascii <= units.length / 2) return undefined;
  const text = String.fromCodePoint(...units);
  // Binary data is full of halves of surrogate pairs. In text, only the end of the head can split a pair.
  return /\p{Cs}./su.test(text) ? undefined : text;
}

/** Exports from databases hold the odd control character. Compressed or random bytes have six in a hundred. */
function isReadable(text: string): boolean {
  const strays = text.match(STRAY_CONTROLS)?.length ?? 0;
  return strays <= text.length / 100 || (strays === 1 && !text.includes("\0"));
}
