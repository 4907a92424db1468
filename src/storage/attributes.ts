import { create as createDisposition, parse as parseDisposition } from "content-disposition";
import { PartwayError } from "../protocol/errors.ts";
import type { ObjectAttributes } from "../uploads/index.ts";

/** What one kind of store can keep with an object. Each `rule` words its pattern for an error message. */
export interface AttributeLimits {
  metadataName: { pattern: RegExp; rule: string };
  /** For all names and values together, the label's included. */
  metadataBytes: number;
  /** What each entry takes of that beyond its name and value. */
  entryBytes?: number;
  /** Absent if the store has no tags. */
  tagText?: { pattern: RegExp; rule: string };
}

/** Attributes in the form in which they are sent: all but the tags are ASCII. */
export type EncodedAttributes = ObjectAttributes & Required<Pick<ObjectAttributes, "metadata">>;

/** The names and values of the longest label's two entries. */
const LABEL_BYTES = 168;
/** Servers limit the number of a request's headers, some of them to 100. */
const MOST_METADATA_ENTRIES = 50;
/** S3 allows 2 KB for an object's standard headers, and 8 KB for all of a request's. */
const LONGEST = { cacheControl: 256, contentDisposition: 1536, tags: 3072 };
/** S3 and Azure agree on these. */
const TAGS = { most: 10, longestName: 128, longestValue: 256 };
/** RFC 2047 allows an encoded word 75 characters, which hold this many bytes. */
const ENCODED_WORD_BYTES = 45;
const PRINTABLE_ASCII = /^[ -~]*$/;

/** Encodes attributes for a store's headers. Throws `invalid_request` for what the store cannot hold. */
export function encodeAttributes(attributes: ObjectAttributes, limits: AttributeLimits): EncodedAttributes {
  const { cacheControl, contentDisposition, metadata = {}, tags = {} } = attributes;
  const hasTags = Object.keys(tags).length > 0;
  if (hasTags) checkTags(tags, limits);
  return {
    cacheControl: cacheControl ? checkHeader("cacheControl", cacheControl) : undefined,
    contentDisposition: contentDisposition
      ? checkHeader("contentDisposition", encodeDisposition(contentDisposition))
      : undefined,
    metadata: encodeMetadata(metadata, limits),
    tags: hasTags ? tags : undefined,
  };
}

/** Tags as S3 and Azure take them in a header. */
export function tagsHeader(tags: Record<string, string>): string {
  return Object.entries(tags)
    .map((pair) => pair.map(encodeURIComponent).join("="))
    .join("&");
}

export function attributeError(reason: string): PartwayError {
  return new PartwayError("invalid_request", `The file cannot be stored as asked: ${reason}.`);
}

function checkHeader(name: "cacheControl" | "contentDisposition", value: string): string {
  if (!PRINTABLE_ASCII.test(value)) throw attributeError(`${name} must be printable ASCII`);
  if (value.length > LONGEST[name]) throw attributeError(`${name} is over ${LONGEST[name]} characters long`);
  return value.trim();
}

/** Moves a file name outside ASCII into `filename*`, as RFC 6266 asks. */
function encodeDisposition(value: string): string {
  if (PRINTABLE_ASCII.test(value)) return value;
  const { type, parameters } = parseDisposition(value);
  const { filename, ...others } = parameters;
  if (
    !filename ||
    Object.keys(others).length > 0 ||
    !/^[a-z-]+$/.test(type) ||
    /[\p{Cc}\p{Cs}]/u.test(value)
  ) {
    throw attributeError(
      'contentDisposition must be printable ASCII, or look like attachment; filename="é.pdf"',
    );
  }
  return createDisposition(filename, { type, fallback: filename.replace(/[^ -~]/gu, "_") });
}

function encodeMetadata(metadata: Record<string, string>, limits: AttributeLimits): Record<string, string> {
  const seen = new Set<string>();
  const entries = Object.entries(metadata).map(([name, value]): [string, string] => {
    const about = `the metadata name ${quote(name)}`;
    // Stores ignore case, and some take an underscore for a hyphen or strip a prefix of their own.
    const spelling = name.toLowerCase().replaceAll("_", "-");
    if (/partway[^a-z]*(upload|stamp)/.test(spelling)) throw attributeError(`${about} is reserved`);
    if (!limits.metadataName.pattern.test(name)) throw attributeError(`${about} ${limits.metadataName.rule}`);
    if (seen.has(spelling)) throw attributeError(`${about} is given twice, in different spellings`);
    seen.add(spelling);
    return [name.toLowerCase(), encodeWords(value)];
  });
  if (entries.length > MOST_METADATA_ENTRIES) {
    throw attributeError(`the metadata has over ${MOST_METADATA_ENTRIES} entries`);
  }
  const { metadataBytes, entryBytes = 0 } = limits;
  const size = entries.flat().join("").length + entries.length * entryBytes;
  const room = metadataBytes - LABEL_BYTES - 2 * entryBytes;
  if (size > room)
    throw attributeError(`the encoded metadata takes ${size} bytes, and the store has ${room}`);
  return Object.fromEntries(entries);
}

/** Encodes by RFC 2047 any text that a header would change, or that a reader would take for encoded text. */
function encodeWords(text: string): string {
  if (PRINTABLE_ASCII.test(text) && !/^ | $| {2}|=\?/.test(text)) return text;
  const words = [""];
  for (const character of text) {
    if (Buffer.byteLength(words.at(-1) + character) > ENCODED_WORD_BYTES) words.push("");
    words[words.length - 1] += character;
  }
  return words.map((word) => `=?UTF-8?B?${Buffer.from(word).toString("base64")}?=`).join(" ");
}

function checkTags(tags: Record<string, string>, { tagText }: AttributeLimits): void {
  if (!tagText) throw attributeError("the store has no tags");
  if (Object.keys(tags).length > TAGS.most) throw attributeError(`there are over ${TAGS.most} tags`);
  for (const [name, value] of Object.entries(tags)) {
    const about = `the tag ${quote(name)}`;
    if (!name || name.length > TAGS.longestName || value.length > TAGS.longestValue) {
      throw attributeError(
        `${about} needs a name of 1 to ${TAGS.longestName} characters, and a value of up to ${TAGS.longestValue}`,
      );
    }
    if (!tagText.pattern.test(`${name}=${value}`)) throw attributeError(`${about} ${tagText.rule}`);
  }
  if (tagsHeader(tags).length > LONGEST.tags) {
    throw attributeError(`the encoded tags take over ${LONGEST.tags} bytes`);
  }
}

function quote(name: string): string {
  return JSON.stringify(name.slice(0, 64));
}
