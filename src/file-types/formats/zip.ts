import type { FileBytes } from "./file-bytes.ts";
import type { Container, Identity } from "./format.ts";
import { readOpenXml, typesInManifest } from "./package-xml.ts";
import { listZip, readZipText, type ZipEntry } from "./zip-entries.ts";

const ZIP = "application/zip";
const CONTENT_TYPES = "[content_types].xml";
const OPEN_XML = "application/vnd.openxmlformats-officedocument";

/** Each Office type, the folder of its parts, and the content type of its main part where that differs. */
const OFFICE: { type: string; folder: string; main?: string }[] = [
  ...office("word/", `${OPEN_XML}.wordprocessingml`, "document template"),
  ...office("xl/", `${OPEN_XML}.spreadsheetml`, "sheet template"),
  ...office("ppt/", `${OPEN_XML}.presentationml`, "presentation slideshow template"),
  ...office("word/", "application/vnd.ms-word", "document template", true),
  ...office("xl/", "application/vnd.ms-excel", "sheet sheet.binary template addin", true),
  ...office("ppt/", "application/vnd.ms-powerpoint", "presentation slideshow template", true),
  { type: "application/vnd.visio", folder: "visio/", main: "application/vnd.ms-visio.drawing.main" },
];

export const OFFICE_TYPES = OFFICE.map(({ type }) => type);

/** The formats that name their type in an entry called `mimetype`. */
const SELF_NAMED = [
  "application/epub+zip",
  ...["text", "spreadsheet", "presentation", "graphics", "formula"].flatMap((kind) => [
    `application/vnd.oasis.opendocument.${kind}`,
    `application/vnd.oasis.opendocument.${kind}-template`,
  ]),
];

/** The formats that are known by the name of an entry. The first that matches decides. */
const BY_ENTRY: [type: string, RegExp][] = [
  ["application/vnd.android.package-archive", /^(androidmanifest\.xml|classes\d*\.dex)$/],
  ["application/x-xpinstall", /^meta-inf\/mozilla\.rsa$/],
  ["application/java-archive", /^meta-inf\/manifest\.mf$/],
  ["application/vnd.google-earth.kmz", /^[^/]+\.kml$/],
  ["model/3mf", /^3d\/[^/]+\.model$/],
];

/** Apple's three formats have the same entries. */
const IWORK = ["pages", "numbers", "keynote"].map((program) => `application/vnd.apple.${program}`);

const ALL_TYPES = [...OFFICE_TYPES, ...SELF_NAMED, ...BY_ENTRY.map(([type]) => type), ...IWORK];

/** Zip files, and the documents and packages that are zip files. Each of those also passes as a zip file. */
export const zip: Container = {
  matches: ({ bytes, label }) => label === ZIP || bytes.toString("latin1", 0, 4) === "PK\x03\x04",
  unproven: ALL_TYPES,

  guess({ bytes, label }) {
    // An entry's name follows 30 bytes after the start of its header.
    const folder = /PK.{28}((?:word|xl|ppt)\/)/s.exec(bytes.toString("latin1"))?.[1];
    const likely = label === ZIP ? OFFICE.find((each) => each.folder === folder)?.type : label;
    return { types: likely ? [likely, ZIP] : [ZIP], maybe: ALL_TYPES };
  },

  async inspect(file): Promise<Identity> {
    const entries = await listZip(file);
    const has = (pattern: RegExp): boolean => entries.some(({ name }) => pattern.test(name));
    const type = (await documentType(file, entries)) ?? BY_ENTRY.find(([, pattern]) => has(pattern))?.[0];
    if (type) return { types: [type, ZIP] };
    return { types: [ZIP], maybe: has(/^index\/document\.iwa$/) ? IWORK : [] };
  },
};

/** The one type that a document declares. A file that declares two is neither, as programs would disagree. */
async function documentType(file: FileBytes, entries: ZipEntry[]): Promise<string | undefined> {
  const names = entries.map(({ name }) => name);
  const textOf = (name: string): Promise<string> => readZipText(file, entries, name);
  const named = (await textOf("mimetype")).trim().toLowerCase();
  if (SELF_NAMED.includes(named)) {
    const others = typesInManifest(await textOf("meta-inf/manifest.xml"));
    const agreed = others.every((type) => type.replace("-template", "") === named.replace("-template", ""));
    return agreed && !names.some((name) => name.startsWith(CONTENT_TYPES)) ? named : undefined;
  }
  if (!names.includes(CONTENT_TYPES)) return undefined;
  const { mainTypes, hasMacros } = readOpenXml(
    names,
    await textOf(CONTENT_TYPES),
    await textOf("_rels/.rels"),
  );
  const [found, another] = OFFICE.filter(({ type, main = `${type}.main` }) =>
    mainTypes.some((each) => each.startsWith(main)),
  );
  if (!found || another || (hasMacros && !found.type.includes("macroenabled"))) return undefined;
  return names.some((name) => name.startsWith(found.folder)) ? found.type : undefined;
}

function office(folder: string, prefix: string, kinds: string, macros = false): typeof OFFICE {
  return kinds.split(" ").map((kind) => {
    const stem = `${prefix}.${kind}`;
    return macros
      ? { type: `${stem}.macroenabled.12`, folder, main: `${stem}.macroenabled` }
      : { type: stem, folder };
  });
}
