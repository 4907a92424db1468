import { HEAD_SIZE, judgeType } from "../../file-types/judge.ts";
import type { FencedSession } from "../fence/fenced-session.ts";
import { underLease } from "../fence/lease.ts";
import { ensureMultipart } from "../fence/multipart.ts";
import { rewind } from "../fence/rewind.ts";
import { bytesOf, readChunks } from "../objects/bytes.ts";
import { combineCrc32 } from "../objects/crc32.ts";
import { type ByteRange, type Bytes, MissingError, type MultipartRef } from "../objects/object-store.ts";
import type { InStore } from "../objects/object-stores.ts";
import { partialKey } from "../rules/keys.ts";
import { sealing } from "../session/seal.ts";
import type { Part, Session } from "../session/session.ts";
import { claimPartials, partialGone } from "./partials.ts";
import { sealingWhole, writeParts, writeWhole } from "./write-object.ts";

const PARTS_AT_ONCE = 8;

/** A range of one partial's object. */
interface PartialRange extends ByteRange, InStore {
  key: string;
}

/**
 * Finishes a tus concatenation by copying its partial uploads into one object. The session is `finishing`
 * from the start and parts are committed as they are made, so any node can carry on. The offset stays 0 until
 * the object exists, because the CRC-32 of a prefix is unknown without reading that prefix.
 */
export async function join(fenced: FencedSession): Promise<void> {
  const { sources = [], partSize } = fenced.session;
  const size = sources.reduce((sum, source) => sum + source.size, 0);
  const crc32 = sources.reduce((sum, source) => combineCrc32(sum, source.crc32, source.size), 0);
  try {
    await underLease(fenced, async () => {
      await fenced.retry(() => claimPartials(fenced.context, fenced.session));
      await checkType(fenced);
      await (size <= partSize ? joinWhole(fenced, size, crc32) : joinParts(fenced, size, crc32));
    });
  } catch (error) {
    throw error instanceof MissingError ? partialGone() : error;
  }
}

async function checkType(fenced: FencedSession): Promise<void> {
  const { limits, multipart, type: declared } = fenced.session;
  if (!limits.types || multipart) return;
  const allowed = limits.types;
  const type = await withBytes(fenced, rangesOf(fenced.session, { start: 0, end: HEAD_SIZE }), ({ chunks }) =>
    judgeType(Buffer.concat(chunks), declared, allowed),
  );
  if (type !== declared) await fenced.commit({ type });
}

function joinWhole(fenced: FencedSession, size: number, crc32: number): Promise<void> {
  return withBytes(fenced, rangesOf(fenced.session, { start: 0, end: size }), async (bytes) => {
    await fenced.commit(await sealingWhole(fenced.session, bytes, crc32));
    await writeWhole(fenced, bytes);
  });
}

async function joinParts(fenced: FencedSession, size: number, crc32: number): Promise<void> {
  const { partSize } = fenced.session;
  const multipart = await ensureMultipart(fenced);
  const total = Math.ceil(size / partSize);
  while (fenced.session.partCount < total) {
    const done = fenced.session.partCount;
    const numbers = Array.from({ length: Math.min(PARTS_AT_ONCE, total - done) }, (_, at) => done + at + 1);
    const parts = await Promise.all(numbers.map((number) => makePart(fenced, multipart, number))).catch(
      async (error) => {
        const lostMultipart = error instanceof MissingError && (await partialsExist(fenced));
        throw lostMultipart ? await rewind(fenced, 0, "the multipart upload is gone") : error;
      },
    );
    await fenced.commit({ partCount: done + parts.length }, { parts: { append: parts } });
  }
  await fenced.commit(sealing(fenced.session, size, { whole: false, stamp: multipart.stamp, crc32 }));
  await writeParts(fenced);
}

/**
 * Makes one part. Parts have equal sizes whatever the partials' sizes are. A part inside one partial is
 * copied by the store; a part that spans several, or lies in another store, passes through this node.
 */
async function makePart(fenced: FencedSession, multipart: MultipartRef, number: number): Promise<Part> {
  const { objects } = fenced;
  const { partSize } = fenced.session;
  const ranges = rangesOf(fenced.session, { start: (number - 1) * partSize, end: number * partSize });
  const [only, another] = ranges;
  const etag =
    only && !another && only.store === fenced.session.store
      ? await fenced.retry(() => objects.copyPart(multipart, number, only.key, only))
      : await withBytes(fenced, ranges, (bytes) =>
          fenced.retry(() => objects.putPart(multipart, number, bytes, fenced.signal)),
        );
  return { number, etag, crc32: 0 };
}

async function partialsExist(fenced: FencedSession): Promise<boolean> {
  const ranges = rangesOf(fenced.session, { start: 0, end: Infinity });
  const found = await Promise.all(
    ranges.map(async (range) => fenced.context.stores.of(range).stat(range.key)),
  );
  return found.every(Boolean);
}

/** Where a range of the file lies in its partials. */
function rangesOf({ sources = [] }: Session, range: ByteRange): PartialRange[] {
  const ranges: PartialRange[] = [];
  let before = 0;
  for (const { id, size, store } of sources) {
    const start = Math.max(range.start - before, 0);
    const end = Math.min(range.end - before, size);
    if (start < end) ranges.push({ key: partialKey(id), store, start, end });
    before += size;
  }
  return ranges;
}

/** Reads these ranges into memory from the budget, and passes them to `use`. */
async function withBytes<T>(
  fenced: FencedSession,
  ranges: PartialRange[],
  use: (bytes: Bytes) => Promise<T>,
): Promise<T> {
  const { budget, stores } = fenced.context;
  const length = ranges.reduce((sum, { start, end }) => sum + end - start, 0);
  const free = await budget.borrow(length);
  try {
    const reads: Uint8Array[][] = [];
    for (const piece of ranges) {
      reads.push(await fenced.retry(() => readChunks(stores.of(piece), piece.key, piece)));
    }
    const bytes = bytesOf(reads.flat());
    if (bytes.length !== length) throw partialGone();
    return await use(bytes);
  } finally {
    free();
  }
}
