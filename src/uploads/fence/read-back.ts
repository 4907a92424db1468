import { backoff, sleep } from "../../base/waiting.ts";
import { bytesOf, readChunks } from "../objects/bytes.ts";
import { type ByteRange, ignoreMissing } from "../objects/object-store.ts";
import { segmentKey } from "../rules/keys.ts";
import type { Segment } from "../session/session.ts";
import type { FencedSession } from "./fenced-session.ts";
import { rewind } from "./rewind.ts";

const READS_AT_ONCE = 8;
/** Some stores answer "not found" for a moment after a write, so one miss does not prove a loss. */
const MAX_MISSES = 4;
const MISS_DELAYS = { first: 150, longest: 600 };

/**
 * Reads the parked bytes of `range` into memory from the budget, and passes them to `use`. If a segment is
 * lost or damaged, the stored offset goes back to the last whole part.
 */
export async function withParked<T>(
  fenced: FencedSession,
  segments: readonly Segment[],
  range: ByteRange,
  use: (chunks: Uint8Array[]) => Promise<T>,
): Promise<T> {
  const free = await fenced.context.budget.borrow(range.end - range.start, fenced.account);
  try {
    const chunks = covers(segments, range) ? await readAll(fenced, segments) : undefined;
    if (!chunks) throw await rewind(fenced, fenced.session.partCount, "a segment is missing or damaged");
    return await use(chunks);
  } finally {
    free();
  }
}

function covers(segments: readonly Segment[], range: ByteRange): boolean {
  const gapless = segments.every(
    (segment, index) => segment.start === (segments[index - 1]?.end ?? range.start),
  );
  return gapless && (segments.at(-1)?.end ?? range.start) === range.end;
}

async function readAll(
  fenced: FencedSession,
  segments: readonly Segment[],
): Promise<Uint8Array[] | undefined> {
  const chunks: Uint8Array[] = [];
  for (let next = 0; next < segments.length; next += READS_AT_ONCE) {
    const batch = segments.slice(next, next + READS_AT_ONCE);
    for (const read of await Promise.all(
      batch.map((segment) => fenced.retry(() => readOne(fenced, segment))),
    )) {
      if (!read) return undefined;
      for (const chunk of read) chunks.push(chunk);
    }
  }
  return chunks;
}

async function readOne(fenced: FencedSession, segment: Segment): Promise<Uint8Array[] | undefined> {
  for (let misses = 0; misses < MAX_MISSES; misses++) {
    if (misses > 0) await sleep(backoff(misses - 1, MISS_DELAYS), fenced.signal);
    const key = segmentKey(fenced.session.id, segment);
    const chunks = await readChunks(fenced.objects, key).catch(ignoreMissing);
    if (chunks && bytesOf(chunks).sha256 === segment.sha256) return chunks;
  }
  return undefined;
}
