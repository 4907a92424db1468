import { createHash, randomUUID } from "node:crypto";
import { Readable } from "node:stream";
import { buffer } from "node:stream/consumers";
import {
  type ByteRange,
  type Bytes,
  ExistsError,
  MissingError,
  type MultipartRef,
  type NewObject,
  type ObjectStore,
  type PartReceipt,
  StalePartsError,
} from "../../src/uploads/objects/object-store.ts";

const sha256 = (data: Uint8Array) => createHash("sha256").update(data).digest("hex");

/** `Bytes` for these chunks. */
export function bytesOf(...pieces: (Uint8Array | string)[]): Bytes {
  const chunks = pieces.map((piece) => (typeof piece === "string" ? Buffer.from(piece) : piece));
  const whole = Buffer.concat(chunks);
  return { chunks, length: whole.length, sha256: sha256(whole) };
}

/** Refuses a body that does not match its length or hash, as S3 does. */
function verified(bytes: Bytes): Buffer {
  const data = Buffer.concat(bytes.chunks);
  if (data.length !== bytes.length) throw new Error(`${data.length} bytes were declared as ${bytes.length}`);
  if (sha256(data) !== bytes.sha256) throw new Error("The body does not match its SHA-256");
  return data;
}

/** Behaves as S3 does, except that parts may be of any size. */
export class MemoryStore implements ObjectStore {
  /** By key. */
  readonly objects = new Map<string, NewObject & { data: Buffer }>();
  /** By multipart id. */
  readonly multiparts = new Map<string, { object: NewObject; parts: Map<number, Buffer> }>();

  /** Whether Complete honours `ifAbsent`, as on AWS, or ignores it, as on Ceph. */
  conditionalComplete: boolean;
  /** Present with the option `moves`, as on disk. */
  move?: ObjectStore["move"];

  constructor({ conditionalComplete = true, moves = false } = {}) {
    this.conditionalComplete = conditionalComplete;
    if (moves) this.move = (sourceKey, object) => this.#move(sourceKey, object);
  }

  async put(
    { ifAbsent, canWait: _, ...object }: Parameters<ObjectStore["put"]>[0],
    bytes: Bytes,
    signal?: AbortSignal,
  ) {
    signal?.throwIfAborted();
    if (ifAbsent && this.objects.has(object.key)) throw new ExistsError(`${object.key} is taken`);
    this.objects.set(object.key, { ...object, data: verified(bytes) });
  }

  async putStream(object: NewObject, body: Readable) {
    this.objects.set(object.key, { ...object, data: await buffer(body) });
  }

  async stat(key: string) {
    const object = this.objects.get(key);
    return object && { size: object.data.length, label: object.label, type: object.type };
  }

  async read(key: string, range?: ByteRange) {
    const stream = Readable.from([this.#slice(key, range)], { objectMode: false });
    return Object.assign(stream, { label: this.objects.get(key)?.label });
  }

  async delete(keys: readonly string[]) {
    for (const key of keys) this.objects.delete(key);
  }

  async list(prefix: string, { after = "", limit = Infinity } = {}) {
    const keys = [...this.objects.keys()].filter((key) => key.startsWith(prefix) && key > after);
    return keys.sort().slice(0, limit);
  }

  async createMultipart(object: NewObject) {
    const id: string = randomUUID();
    this.multiparts.set(id, { object, parts: new Map() });
    return id;
  }

  async putPart(multipart: MultipartRef, number: number, bytes: Bytes, signal?: AbortSignal) {
    signal?.throwIfAborted();
    this.#open(multipart).parts.set(number, verified(bytes));
    return bytes.sha256;
  }

  async copyPart(multipart: MultipartRef, number: number, sourceKey: string, range: ByteRange) {
    const data = this.#slice(sourceKey, range);
    this.#open(multipart).parts.set(number, data);
    return sha256(data);
  }

  async listParts(multipart: MultipartRef) {
    return [...this.#open(multipart).parts]
      .map(([number, data]) => ({ number, etag: sha256(data) }))
      .sort((a, b) => a.number - b.number);
  }

  async completeMultipart(
    multipart: MultipartRef & { ifAbsent?: boolean },
    receipts: readonly PartReceipt[],
  ) {
    const { object, parts } = this.#open(multipart);
    if (multipart.ifAbsent && this.conditionalComplete && this.objects.has(object.key))
      throw new ExistsError(`${object.key} is taken`);
    if (receipts.length === 0) throw new StalePartsError("No parts were named");
    const pieces = receipts.map(({ number, etag }) => {
      const data = parts.get(number);
      if (!data || sha256(data) !== etag) throw new StalePartsError(`Part ${number} is not the one named`);
      return data;
    });
    this.objects.set(object.key, { ...object, data: Buffer.concat(pieces) });
    this.multiparts.delete(multipart.id);
  }

  async abortMultipart(multipart: MultipartRef) {
    this.multiparts.delete(multipart.id);
  }

  async listMultiparts(key: string) {
    return [...this.multiparts].filter(([, { object }]) => object.key === key).map(([id]) => id);
  }

  async #move(sourceKey: string, { ifAbsent, ...object }: NewObject & { ifAbsent?: boolean }) {
    const data = this.#slice(sourceKey);
    if (ifAbsent && this.objects.has(object.key)) throw new ExistsError(`${object.key} is taken`);
    this.objects.delete(sourceKey);
    this.objects.set(object.key, { ...object, data });
  }

  #open({ id, key }: MultipartRef) {
    const multipart = this.multiparts.get(id);
    if (multipart?.object.key !== key) throw new MissingError(`No multipart upload ${id}`);
    return multipart;
  }

  #slice(key: string, range?: ByteRange) {
    const object = this.objects.get(key);
    if (!object) throw new MissingError(`No object ${key}`);
    return object.data.subarray(range?.start, range?.end);
  }
}
