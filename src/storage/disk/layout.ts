import { createHash, randomUUID } from "node:crypto";
import { join, resolve, sep } from "node:path";
import { PartwayError } from "../../protocol/errors.ts";
import { SCRATCH_PREFIX } from "../../uploads/object-store.ts";

/** Where things live in the data folder. It is a stored format. */
export class Layout {
  /** Finished objects under their keys, and nothing else. */
  readonly files: string;
  /** Objects whose keys start with the scratch prefix. */
  readonly scratch: string;
  /** One file for each labelled object. */
  readonly labels: string;
  /** One folder for each open multipart upload. */
  readonly parts: string;
  /** Whatever is being written or removed. Emptied at every start. */
  readonly staging: string;

  constructor(dir: string) {
    this.files = resolve(dir, "files");
    this.scratch = resolve(dir, "scratch");
    this.labels = resolve(dir, "labels");
    this.parts = resolve(dir, "parts");
    this.staging = resolve(dir, "staging");
  }

  get folders(): string[] {
    return [this.files, this.scratch, this.labels, this.parts, this.staging];
  }

  object(key: string): string {
    const segments = key.split("/");
    if (!segments.every(isPlainName)) {
      throw new PartwayError(
        "invalid_request",
        `The key ${JSON.stringify(key)} cannot be a file's path. Choose another.`,
      );
    }
    return key.startsWith(SCRATCH_PREFIX)
      ? join(this.scratch, ...segments.slice(1))
      : join(this.files, ...segments);
  }

  /** The folder of the keys under a prefix that ends in a slash. */
  folder(prefix: string): string {
    return prefix === SCRATCH_PREFIX ? this.scratch : this.object(prefix.slice(0, -1));
  }

  label(key: string): string {
    return join(this.labels, keyDigest(key));
  }

  newStagingPath(): string {
    return join(this.staging, randomUUID());
  }
}

export function keyDigest(key: string): string {
  return createHash("sha256").update(key).digest("hex");
}

function isPlainName(name: string): boolean {
  if (name === "" || name === "." || name === "..") return false;
  return !name.includes("\0") && !name.includes(sep) && Buffer.byteLength(name) <= 255;
}
