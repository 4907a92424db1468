import { combineCrc32 } from "./crc32.ts";
import { HEAD_SIZE, judgeType } from "./file-types.ts";
import type { Hold } from "./hold.ts";
import { partialKey } from "./keys.ts";
import { ensureMultipart } from "./multipart.ts";
import { type ByteRange, type Bytes, MissingError, type MultipartRef } from "./object-store.ts";
import { claimPartials, partialGone } from "./partials.ts";
import { publishParts, publishWhole, sealing, underLease } from "./publish.ts";
import { readChunks } from "./read-back.ts";
import { rewind } from "./rewind.ts";
import type { Part, Session } from "./session.ts";
import { bytesOf } from "./tail.ts";

const PARTS_AT_ONCE = 8;

/** A range of one partial's object. */
interface Stretch extends ByteRange {
  key: string;
}

/**
 * Finishes an upload that is made of partials. It is `finishing` from its first moment and its parts are
 * committed as they are made, so any node can carry on. Its offset stays 0 until the object exists: the
 * CRC-32 of a prefix cannot be had without reading it.
 */
export async function join(hold: Hold): Promise<void> {
  const { sources = [], partSize } = hold.session;
  const size = sources.reduce((sum, source) => sum + source.size, 0);
  const crc32 = sources.reduce((sum, source) => combineCrc32(sum, source.crc32, source.size), 0);
  try {
    await underLease(hold, async () => {
      await hold.retry(() => claimPartials(hold.context, hold.session));
      await vet(hold);
      await (size <= partSize ? joinWhole(hold, size, crc32) : joinParts(hold, size, crc32));
    });
  } catch (error) {
    throw error instanceof MissingError ? partialGone() : error;
  }
}

async function vet(hold: Hold): Promise<void> {
  const { limits, multipart, type: declared } = hold.session;
  if (!limits.types || multipart) return;
  const allowed = limits.types;
  const type = await withBytes(hold, stretchesOf(hold.session, { start: 0, end: HEAD_SIZE }), ({ chunks }) =>
    judgeType(Buffer.concat(chunks), declared, allowed),
  );
  if (type !== declared) await hold.commit({ type });
}

function joinWhole(hold: Hold, size: number, crc32: number): Promise<void> {
  return withBytes(hold, stretchesOf(hold.session, { start: 0, end: size }), async (bytes) => {
    await hold.commit(sealing(hold.session, size, { whole: true, stamp: bytes.sha256, crc32 }));
    await publishWhole(hold, bytes);
  });
}

async function joinParts(hold: Hold, size: number, crc32: number): Promise<void> {
  const { key, partSize } = hold.session;
  const { id, stamp } = await ensureMultipart(hold);
  const total = Math.ceil(size / partSize);
  while (hold.session.partCount < total) {
    const done = hold.session.partCount;
    const numbers = Array.from({ length: Math.min(PARTS_AT_ONCE, total - done) }, (_, at) => done + at + 1);
    const parts = await Promise.all(numbers.map((number) => makePart(hold, { key, id }, number))).catch(
      async (error) => {
        const lostMultipart = error instanceof MissingError && (await partialsExist(hold));
        throw lostMultipart ? await rewind(hold, 0, "the multipart upload is gone") : error;
      },
    );
    await hold.commit({ partCount: done + parts.length }, { parts: { append: parts } });
  }
  await hold.commit(sealing(hold.session, size, { whole: false, stamp, crc32 }));
  await publishParts(hold);
}

/** Parts are equal, whatever the partials' sizes. Only one that spans several passes through this node. */
async function makePart(hold: Hold, multipart: MultipartRef, number: number): Promise<Part> {
  const { objects } = hold.context;
  const { partSize } = hold.session;
  const stretches = stretchesOf(hold.session, { start: (number - 1) * partSize, end: number * partSize });
  const [only, another] = stretches;
  const etag =
    only && !another
      ? await hold.retry(() => objects.copyPart(multipart, number, only.key, only))
      : await withBytes(hold, stretches, (bytes) =>
          hold.retry(() => objects.putPart(multipart, number, bytes, hold.signal)),
        );
  return { number, etag, crc32: 0 };
}

async function partialsExist(hold: Hold): Promise<boolean> {
  const stretches = stretchesOf(hold.session, { start: 0, end: Infinity });
  const found = await Promise.all(stretches.map(({ key }) => hold.context.objects.stat(key)));
  return found.every(Boolean);
}

/** Where a range of the file lies in its partials. */
function stretchesOf({ sources = [] }: Session, range: ByteRange): Stretch[] {
  const stretches: Stretch[] = [];
  let before = 0;
  for (const { id, size } of sources) {
    const start = Math.max(range.start - before, 0);
    const end = Math.min(range.end - before, size);
    if (start < end) stretches.push({ key: partialKey(id), start, end });
    before += size;
  }
  return stretches;
}

/** Lends `use` the bytes of these stretches, within the memory budget. */
async function withBytes<T>(hold: Hold, stretches: Stretch[], use: (bytes: Bytes) => Promise<T>): Promise<T> {
  const { budget, objects } = hold.context;
  const length = stretches.reduce((sum, { start, end }) => sum + end - start, 0);
  const free = await budget.borrow(length);
  try {
    const reads: Uint8Array[][] = [];
    for (const stretch of stretches) {
      reads.push(await hold.retry(() => readChunks(objects, stretch.key, stretch)));
    }
    const bytes = bytesOf(reads.flat());
    if (bytes.length !== length) throw partialGone();
    return await use(bytes);
  } finally {
    free();
  }
}
