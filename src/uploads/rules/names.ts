/** Leaves room, within the 255 bytes that file systems allow, for an id or a number beside the name. */
const MAX_NAME_BYTES = 200;
const KEPT_AT_EACH_END = 512;

/** Controls, text-direction overrides, and whatever a shell, a URL, HTML or Windows gives a meaning. */
const UNSAFE = /[\p{Cc}\p{Cs}\p{Bidi_Control}\p{Noncharacter_Code_Point}"'`$%&*:;<>?|#^{}]/gu;
const WINDOWS_DEVICE = /^(con|prn|aux|nul|com\d|lpt\d) *(\.|$)/i;

/** The name without its folders, whichever slash divides them. */
export function baseName(name: string): string {
  return name.split(/[/\\]/).findLast((segment) => segment !== "") ?? "";
}

/** Splits `photo.jpg` into `photo` and `.jpg`. */
export function splitExtension(name: string): [stem: string, extension: string] {
  const extension = /(?<=.)\.[\p{L}\p{N}]{1,12}$/u.exec(name)?.[0] ?? "";
  return [name.slice(0, name.length - extension.length), extension];
}

/** One path segment that is harmless in a key, on any file system and on a command line, and still readable. */
export function safeName(name: string): string {
  // Normalizing takes quadratic time on a run of combining marks, so a long name loses its middle first.
  const base = baseName(name);
  const bounded =
    base.length > 2 * KEPT_AT_EACH_END
      ? base.slice(0, KEPT_AT_EACH_END) + base.slice(-KEPT_AT_EACH_END)
      : base;
  const plain = bounded.normalize("NFC").replace(/\s+/g, " ").replace(UNSAFE, "_").trim();
  const short = shortenName(plain, MAX_NAME_BYTES);
  const safe = short.replace(/(?<![. ])[. ]+$/, "");
  if (safe === "") return "file";
  return /^[-.~]/.test(safe) || WINDOWS_DEVICE.test(safe) ? `_${safe}` : safe;
}

/** Cuts a name to a length in UTF-8, and keeps its extension. */
export function shortenName(name: string, bytes: number): string {
  const [stem, extension] = splitExtension(name);
  const { read } = new TextEncoder().encodeInto(stem, new Uint8Array(bytes - Buffer.byteLength(extension)));
  return stem.slice(0, read) + extension;
}
