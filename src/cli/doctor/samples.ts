import { UNKNOWN_TYPE } from "../../file-types/judge.ts";
import type { MultipartRef, NewObject, ObjectStore, PartReceipt } from "../../uploads/index.ts";
import { bytesOf, segmentPrefix, unique } from "../../uploads/index.ts";

/** The objects and multipart uploads that the doctor makes in a store, remembered so that all are removed. */
export class Samples {
  readonly id = unique();
  readonly objects: ObjectStore;
  readonly #keys: string[] = [];
  readonly #multiparts: MultipartRef[] = [];

  constructor(objects: ObjectStore) {
    this.objects = objects;
  }

  /** Describes a new object, by default a temporary one. */
  object(key = `${segmentPrefix(this.id)}${this.#keys.length}-doctor`): NewObject {
    this.#keys.push(key);
    return { key, type: UNKNOWN_TYPE };
  }

  async begin(object = this.object()): Promise<MultipartRef> {
    const multipart = { key: object.key, id: await this.objects.createMultipart(object) };
    this.#multiparts.push(multipart);
    return multipart;
  }

  async send(multipart: MultipartRef, number: number, content: Uint8Array): Promise<PartReceipt> {
    return { number, etag: await this.objects.putPart(multipart, number, bytesOf([content])) };
  }

  async complete(multipart: MultipartRef, parts: PartReceipt[], ifAbsent = false): Promise<void> {
    await this.objects.completeMultipart({ ...multipart, ifAbsent }, parts);
    this.#multiparts.splice(this.#multiparts.indexOf(multipart), 1);
  }

  async holds(key: string, content: Uint8Array): Promise<boolean> {
    return Buffer.concat(await (await this.objects.read(key)).toArray()).equals(content);
  }

  /** Aborts the open multipart uploads, and then a new one, so that aborting is always tried. */
  async abortMultiparts(): Promise<void> {
    for (const multipart of this.#multiparts) await this.objects.abortMultipart(multipart);
    // A multipart upload whose id was lost on the way back is only found by listing.
    for (const key of this.#keys) {
      const ids = await this.objects.listMultiparts(key).catch(() => []);
      for (const id of ids) await this.objects.abortMultipart({ key, id });
    }
    await this.objects.abortMultipart(await this.begin());
  }

  async deleteObjects(): Promise<void> {
    await this.objects.delete(this.#keys);
    for (const key of this.#keys) {
      if (await this.objects.stat(key)) throw new Error(`The store still has ${key} after deleting it.`);
    }
  }
}
