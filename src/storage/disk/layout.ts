import { createHash, randomUUID } from "node:crypto";
import { readdir, rename } from "node:fs/promises";
import { join, resolve, sep } from "node:path";
import { makeFolder } from "../../base/fs/durable.ts";
import { hasErrno } from "../../base/fs/errno.ts";
import { PartwayError } from "../../protocol/errors.ts";
import { type MultipartRef, NOTES_PREFIX, SCRATCH_PREFIX } from "../../uploads/index.ts";

/** Maps object keys and multipart uploads to paths in the data folder. These paths are a stored format. */
export class Layout {
  /** Finished objects under their keys, and nothing else. */
  readonly files: string;
  /** Temporary objects, whose keys start with the scratch prefix. */
  readonly scratch: string;
  /** The objects whose keys start with the notes prefix. */
  readonly notes: string;
  /** One file for each object that has a label, which names the upload that wrote the object. */
  readonly labels: string;
  /** One folder for each open multipart upload. */
  readonly parts: string;
  /** Whatever is being written or removed. Emptied at every start. */
  readonly staging: string;

  constructor(dir: string) {
    this.files = resolve(dir, "files");
    this.scratch = resolve(dir, "scratch");
    this.notes = resolve(dir, "notes");
    this.labels = resolve(dir, "labels");
    this.parts = resolve(dir, "parts");
    this.staging = resolve(dir, "staging");
  }

  get folders(): string[] {
    return [this.files, this.scratch, this.notes, this.labels, this.parts, this.staging];
  }

  object(key: string): string {
    const segments = key.split("/");
    if (!segments.every(isPlainName)) {
      throw new PartwayError(
        "invalid_request",
        `The key ${JSON.stringify(key)} cannot be a file's path. Choose another.`,
      );
    }
    const own = this.#ownFolder(key);
    return own ? join(own, ...segments.slice(1)) : join(this.files, ...segments);
  }

  /** The folder of the keys under a prefix that ends in a slash. */
  folder(prefix: string): string {
    const key = prefix.slice(0, -1);
    return (key.includes("/") ? undefined : this.#ownFolder(prefix)) ?? this.object(key);
  }

  label(key: string): string {
    return join(this.labels, keyDigest(key));
  }

  multipart({ key, id }: MultipartRef): string {
    return join(this.parts, `${keyDigest(key)}-${encodeURIComponent(id)}`);
  }

  /** The folders of all open multipart uploads. */
  multiparts(): Promise<string[]> {
    return pathsIn(this.parts, /^[0-9a-f]{64}-/);
  }

  async multipartIds(key: string): Promise<string[]> {
    const start = this.multipart({ key, id: "" });
    return (await this.multiparts())
      .filter((path) => path.startsWith(start))
      .map((path) => path.slice(start.length));
  }

  staged(): Promise<string[]> {
    return pathsIn(this.staging, /^[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}/);
  }

  /** Creates the folders, and makes sure that a file can move between them in one step. */
  async prepare(): Promise<void> {
    for (const folder of this.folders) await makeFolder(folder);
    for (const folder of this.folders) {
      // A rename of a missing file is enough of a test, because the system compares the mounts before it
      // looks for the file.
      await rename(this.newStagingPath(), join(folder, randomUUID())).catch((error) => {
        if (hasErrno(error, "EXDEV"))
          throw new Error(`${folder} must be on the same mount as ${this.staging}`);
      });
    }
  }

  newStagingPath(): string {
    return join(this.staging, randomUUID());
  }

  #ownFolder(key: string): string | undefined {
    if (key.startsWith(SCRATCH_PREFIX)) return this.scratch;
    if (key.startsWith(NOTES_PREFIX)) return this.notes;
  }
}

/**
 * Lists the entries whose names the store itself makes, so that clean-up never removes someone else's files.
 */
async function pathsIn(folder: string, ours: RegExp): Promise<string[]> {
  return (await readdir(folder)).filter((name) => ours.test(name)).map((name) => join(folder, name));
}

function keyDigest(key: string): string {
  return createHash("sha256").update(key).digest("hex");
}

function isPlainName(name: string): boolean {
  if (name === "" || name === "." || name === "..") return false;
  return !name.includes("\0") && !name.includes(sep) && Buffer.byteLength(name) <= 255;
}
