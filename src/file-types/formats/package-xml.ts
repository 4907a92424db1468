import { posix } from "node:path";
import { SaxesParser } from "saxes";

/** An XML element. Its name has no prefix, and its attributes' values are in lower case. */
interface Element {
  name: string;
  attributes: Record<string, string>;
}

const MAIN_RELATIONSHIP = /\/relationships\/(office)?document$/;
const MACRO_TYPE = /^application\/vnd\.ms-(office\.vbaproject|excel\.(intl)?macrosheet)/;

/**
 * What an Office package says of itself, given its entries' names and the texts of `[Content_Types].xml` and
 * `_rels/.rels`. If the relationships name no main part, any entry may be it.
 */
export function readOpenXml(
  names: string[],
  contentTypes: string,
  relationships: string,
): { mainTypes: string[]; hasMacros: boolean } {
  const declared = new Map<string, string>();
  for (const { name, attributes } of elementsOf(contentTypes)) {
    const { PartName, Extension, ContentType = "" } = attributes;
    if (name !== "Override" && name !== "Default") continue;
    const key = name === "Override" ? `${PartName}` : `*.${Extension}`;
    if ((declared.get(key) ?? ContentType) !== ContentType) throw new RangeError("A part has two types.");
    declared.set(key, ContentType);
  }
  const typeOf = (part: string): string =>
    declared.get(posix.join("/", part)) ?? declared.get(`*${posix.extname(part)}`) ?? "";
  const mainParts = elementsOf(relationships)
    .filter(({ attributes }) => MAIN_RELATIONSHIP.test(attributes.Type ?? ""))
    .map(({ attributes }) => attributes.Target ?? "");
  return {
    mainTypes: [...new Set((mainParts.length > 0 ? mainParts : names).map(typeOf))],
    hasMacros: names.some((name) => name.endsWith("/vbaproject.bin") || MACRO_TYPE.test(typeOf(name))),
  };
}

/** The types that an OpenDocument manifest gives to the document as a whole. */
export function typesInManifest(manifest: string): string[] {
  return elementsOf(manifest)
    .filter(({ attributes }) => attributes["manifest:full-path"] === "/")
    .flatMap(({ attributes }) => attributes["manifest:media-type"] || []);
}

/** Throws RangeError unless the text is empty or well-formed XML. */
function elementsOf(xml: string): Element[] {
  const elements: Element[] = [];
  const parser = new SaxesParser();
  const refuse = (): never => {
    throw new RangeError("The entry is not plain XML.");
  };
  parser.on("error", refuse);
  // Declarations of a document's own could add attributes that this parser does not see.
  parser.on("doctype", (doctype) => doctype.includes("[") && refuse());
  parser.on("opentag", ({ name, attributes }) => {
    for (const [key, value] of Object.entries(attributes)) attributes[key] = value.toLowerCase();
    elements.push({ name: name.slice(name.indexOf(":") + 1), attributes });
  });
  if (xml !== "") parser.write(xml).close();
  return elements;
}
