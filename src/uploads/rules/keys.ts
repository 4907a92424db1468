import { PartwayError } from "../../protocol/errors.ts";
import { ownerFolder } from "../../protocol/owner-folder.ts";
import { NOTES_PREFIX, SCRATCH_PREFIX } from "../objects/object-store.ts";
import { digest, ownerHash } from "../session/ids.ts";
import type { Segment } from "../session/session.ts";
import { safeName, splitExtension } from "./names.ts";

const S3_KEY_BYTES = 1024;
const MAX_KEY_BYTES = 1000;
const MAX_KEY_SEGMENT_BYTES = 240;
/** Room for a variant's name: its upload's id and generation, and its size. */
const VARIANT_NAME_BYTES = 80;

/**
 * No user's file can take the key of a thumbnail or variant: safe names never start with a dot, and `checkKey` refuses this
 * prefix.
 */
const THUMBNAIL_PREFIX = ".thumbnail-";

export interface KeyFacts {
  id: string;
  owner: string;
  name: string;
  createdAt: number;
}

const PLACEHOLDERS = new Map<string, (facts: KeyFacts) => string>([
  ["id", ({ id }) => id],
  ["name", ({ name }) => safeName(name)],
  ["ext", ({ name }) => splitExtension(safeName(name))[1].toLowerCase()],
  ["owner", ({ owner }) => ownerFolder(owner)],
  ["ownerHash", ({ owner }) => ownerHash(owner)],
  ["date", ({ createdAt }) => new Date(createdAt).toISOString().slice(0, 10)],
]);

/** Fills the placeholders of a key template, such as `{owner}/{id}/{name}`. */
export function renderKey(template: string, facts: KeyFacts): string {
  return template.replace(/\{([^{}]*)\}/g, (placeholder, name: string) => {
    const fill = PLACEHOLDERS.get(name);
    if (fill) return fill(facts);
    const known = [...PLACEHOLDERS.keys()].map((each) => `{${each}}`).join(", ");
    throw new PartwayError("invalid_request", `${placeholder} is not a key placeholder; use ${known}.`);
  });
}

/** Returns the key, or throws if some store cannot hold it or could resolve it to another place. */
export function checkKey(key: string): string {
  const problem = keyProblem(key);
  if (problem) throw new PartwayError("invalid_request", `The key ${JSON.stringify(key)} ${problem}.`);
  return key;
}

export function isFileKey(key: string): boolean {
  return keyProblem(key) === undefined;
}

/** Returns a folder of keys with its closing slash, so that it matches whole segments. Throws as `checkKey` does. */
export function checkFolder(folder: string): string {
  const path = folder.replace(/\/$/, "");
  const problem = path === "" ? "is empty. Name a folder such as tenants/red/" : keyProblem(path);
  if (problem) throw new PartwayError("invalid_request", `The folder ${JSON.stringify(folder)} ${problem}.`);
  return `${path}/`;
}

function keyProblem(key: string): string | undefined {
  const segments = key.split("/");
  if (Buffer.byteLength(key) > MAX_KEY_BYTES) return `is over ${MAX_KEY_BYTES} bytes`;
  if (/[\p{Cc}\p{Cs}\\]/u.test(key)) return "holds a backslash or a control character";
  if (segments.some((segment) => /^\.{0,2}$/.test(segment))) return 'has an empty, "." or ".." segment';
  if (segments.some((segment) => Buffer.byteLength(segment) > MAX_KEY_SEGMENT_BYTES)) {
    return `has a segment over ${MAX_KEY_SEGMENT_BYTES} bytes`;
  }
  if (segments.some((segment) => segment.toLowerCase().startsWith(THUMBNAIL_PREFIX))) {
    return `has a segment that starts with ${THUMBNAIL_PREFIX}, which the gateway keeps for itself`;
  }
  const reserved = [SCRATCH_PREFIX, NOTES_PREFIX].find((prefix) => `${key}/`.startsWith(prefix));
  return reserved && `is under ${reserved}, which the gateway keeps for itself`;
}

/** Refuses a template under which two uploads could share a key, or some file name would give no key. */
export function checkKeyTemplate(template: string): string {
  if (!template.includes("{id}")) {
    throw new PartwayError("invalid_request", "The template must hold {id}, so that keys never clash.");
  }
  for (const name of ["a", `${"a".repeat(999)}.a`]) {
    checkKey(renderKey(template, { id: "0".repeat(32), owner: "a", name, createdAt: 0 }));
  }
  return template;
}

/**
 * A thumbnail lies in its file's folder if the key fits. Its name has the upload's id, because a start hook
 * may give two uploads one key.
 */
export function thumbnailKey({ id, key }: { id: string; key: string }): string {
  return besideFile(key, `${THUMBNAIL_PREFIX}${id}.webp`, 0);
}

/**
 * The folder of the variants of every file that has had this key. Listing it finds the variants of sizes that
 * are no longer set, and those of files that were replaced.
 */
export function variantFolder(key: string): string {
  return besideFile(key, `${THUMBNAIL_PREFIX}${digest(key, 32)}/`, VARIANT_NAME_BYTES);
}

/** Whether a key has the form of a thumbnail's or a variant's. */
export function isVariantKey(key: string): boolean {
  const [, folder = ""] = /^(.*)\/\.thumbnail-[0-9a-f]{32}(\/[\w-]+)?\.webp$/s.exec(key) ?? [];
  return isFileKey(folder);
}

function besideFile(key: string, name: string, spareBytes: number): string {
  const beside = key.slice(0, key.lastIndexOf("/") + 1) + name;
  return Buffer.byteLength(beside) + spareBytes <= S3_KEY_BYTES ? beside : SCRATCH_PREFIX + name;
}

/** A partial upload is kept among the scratch objects, because no grant has checked its content yet. */
export function partialKey(id: string): string {
  return `${SCRATCH_PREFIX}partials/${id}`;
}

export function segmentPrefix(id: string): string {
  return `${SCRATCH_PREFIX}segments/${id}/`;
}

/**
 * The key includes the writer's epoch, so that a stale writer cannot replace a segment of the current writer.
 */
export function segmentKey(id: string, segment: Segment): string {
  return `${segmentPrefix(id)}${segment.start}-${segment.epoch}`;
}
