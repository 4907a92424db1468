import { type FileHandle, open } from "node:fs/promises";
import { Readable } from "node:stream";
import { hasErrno } from "../../base/fs/errno.ts";
import { PartwayError } from "../../protocol/errors.ts";
import type { SessionStore } from "../../uploads/index.ts";
import {
  type ByteRange,
  type Bytes,
  MissingError,
  type MultipartRef,
  type NewObject,
  type ObjectInfo,
  type ObjectStore,
  type PartReceipt,
  StalePartsError,
  unique,
} from "../../uploads/index.ts";
import type { TempFiles } from "./temp-files.ts";

/**
 * Wraps a file system error. The app gets the original as the cause; the sender does not, since it names
 * paths.
 */
export function cannotSave(cause: unknown): PartwayError {
  if (cause instanceof PartwayError) return cause;
  const message = "The server could not save the file. Its error event has the reason.";
  return new PartwayError("internal", message, { cause, retryable: false });
}

/**
 * An object store over each upload's temporary files. Parts are written in place into one file, so completing
 * an upload copies nothing. An upload's object key is its id, and its segments' keys contain that id.
 */
export class TempFileStore implements ObjectStore {
  /** By upload id. */
  readonly filesById = new Map<string, TempFiles>();
  readonly #sessions: SessionStore;

  constructor(sessions: SessionStore) {
    this.#sessions = sessions;
  }

  put({ key, label }: NewObject, bytes: Bytes, signal?: AbortSignal): Promise<void> {
    return this.#withFiles(key, signal, async (files) => {
      const { location } = files;
      if (!label) return writeAndClose(await files.create(key), bytes, 0);
      if (location.saves) await writeAndClose(await files.createUnsealed(key, location.mode), bytes, 0);
      files.published = { size: bytes.length, label };
    });
  }

  async stat(key: string): Promise<ObjectInfo | undefined> {
    return this.filesById.get(key)?.published;
  }

  async read(key: string, range?: ByteRange): Promise<Readable> {
    if (range && range.end <= range.start) return Readable.from([]);
    const file = await this.#withFiles(key, undefined, (files) => openIn(files, key, "r"));
    return file.createReadStream(range && { start: range.start, end: range.end - 1 });
  }

  async delete(keys: readonly string[]): Promise<void> {
    for (const key of keys) {
      const files = this.#filesOf(key);
      await files?.exclusively(() => files.delete(key));
    }
  }

  async list(prefix: string): Promise<string[]> {
    return this.#filesOf(prefix)?.keys.filter((key) => key.startsWith(prefix)) ?? [];
  }

  createMultipart({ key, label }: NewObject): Promise<string> {
    return this.#withFiles(key, undefined, async (files) => {
      const { location } = files;
      if (location.saves) await (await files.createUnsealed(key, location.mode)).close();
      files.multipart = { id: unique(), etags: new Map(), info: { size: 0, label } };
      return files.multipart.id;
    });
  }

  putPart(ref: MultipartRef, number: number, bytes: Bytes, signal?: AbortSignal): Promise<string> {
    return this.#withFiles(ref.key, signal, async (files) => {
      const { etags, info } = this.#multipart(ref);
      const session = await this.#sessions.get(ref.key);
      if (!session) throw filesMissing();
      const start = (number - 1) * session.partSize;
      etags.delete(number);
      if (files.location.saves) await writeAndClose(await openIn(files, ref.key, "r+"), bytes, start);
      etags.set(number, bytes.sha256);
      info.size = Math.max(info.size, start + bytes.length);
      return bytes.sha256;
    });
  }

  async listParts(ref: MultipartRef): Promise<PartReceipt[]> {
    return [...this.#multipart(ref).etags].map(([number, etag]) => ({ number, etag }));
  }

  completeMultipart(ref: MultipartRef, parts: readonly PartReceipt[]): Promise<void> {
    return this.#withFiles(ref.key, undefined, async (files) => {
      const { etags, info } = this.#multipart(ref);
      if (etags.size !== parts.length || parts.some(({ number, etag }) => etags.get(number) !== etag)) {
        throw new StalePartsError("The parts are not the ones that were named.");
      }
      files.multipart = undefined;
      files.published = info;
    });
  }

  async abortMultipart({ key, id }: MultipartRef): Promise<void> {
    const files = this.filesById.get(key);
    await files?.exclusively(async () => {
      if (files.multipart?.id !== id) return;
      files.multipart = undefined;
      await files.delete(key);
    });
  }

  async listMultiparts(key: string): Promise<string[]> {
    const id = this.filesById.get(key)?.multipart?.id;
    return id ? [id] : [];
  }

  putStream(): never {
    throw new Error("An uploader stores no streams.");
  }

  copyPart(): never {
    throw new Error("An uploader joins no uploads.");
  }

  #filesOf(key: string): TempFiles | undefined {
    return this.filesById.get(/[0-9a-f]{32}/.exec(key)?.[0] ?? "");
  }

  #multipart({ key, id }: MultipartRef): NonNullable<TempFiles["multipart"]> {
    const multipart = this.filesById.get(key)?.multipart;
    if (multipart?.id !== id) throw filesMissing();
    return multipart;
  }

  /**
   * Runs `work` with exclusive use of an upload's files. A disk error is not retried, since the app expects
   * an `error` event rather than a waiting client.
   */
  async #withFiles<T>(
    key: string,
    signal: AbortSignal | undefined,
    work: (files: TempFiles) => Promise<T>,
  ): Promise<T> {
    const files = this.#filesOf(key);
    if (!files) throw filesMissing();
    return files.exclusively(async () => {
      signal?.throwIfAborted();
      if (this.#filesOf(key) !== files) throw filesMissing();
      return work(files).catch((error) => {
        throw error instanceof MissingError || error instanceof StalePartsError ? error : cannotSave(error);
      });
    });
  }
}

function filesMissing(): MissingError {
  return new MissingError("The upload's temporary files are gone.");
}

function openIn(files: TempFiles, key: string, flags: string): Promise<FileHandle> {
  return open(files.pathOf(key) ?? "", flags).catch((error) => {
    throw hasErrno(error, "ENOENT") ? filesMissing() : error;
  });
}

async function writeAndClose(file: FileHandle, bytes: Bytes, position: number): Promise<void> {
  try {
    const { bytesWritten } = await file.writev(bytes.chunks, position);
    if (bytesWritten === bytes.length) return;
    // A write that meets a full disk stops short without a reason. The next one gives it.
    const whole = Buffer.concat(bytes.chunks);
    for (let done = bytesWritten; done < whole.length; ) {
      done += (await file.write(whole, done, whole.length - done, position + done)).bytesWritten;
    }
  } finally {
    await file.close();
  }
}
