/** Browsers take a file's type from the system, which often knows none of these. */
const EXTENSIONS = {
  image: "avif dng heic heif jxl tiff webp",
  video: "3gp avi m2ts m4v mkv mov mts",
  audio: "aac amr flac m4a opus",
};

/** The media types and extensions in an `accept` attribute. */
export function acceptedKinds(accept?: string | null): string[] {
  return accept?.toLowerCase().match(/[^\s,]+/g) ?? [];
}

/** Whether a file passes a filter in the form of an input's `accept` attribute. */
export function accepts(accept: string | null | undefined, file: { name?: string; type: string }): boolean {
  const name = file.name?.toLowerCase() ?? "";
  const extension = name.slice(name.lastIndexOf(".") + 1);
  const family = Object.entries(EXTENSIONS).find(([, all]) => all.split(" ").includes(extension))?.[0];
  const type = file.type.split(";")[0] || `${family}/${extension}`;
  const types = [type, `${type.split("/")[0]}/*`, "*/*"];
  const kinds = acceptedKinds(accept);
  return !kinds[0] || kinds.some((kind) => (kind[0] === "." ? name.endsWith(kind) : types.includes(kind)));
}
