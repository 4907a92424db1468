import { KiB } from "../../base/sizes.ts";
import { UNKNOWN_TYPE } from "../../file-types/judge.ts";
import { PartwayError } from "../../protocol/errors.ts";
import { isEnded } from "../../protocol/upload.ts";
import type { Background } from "../background.ts";
import type { Context } from "../context.ts";
import type { MemoryBudget } from "../memory/budget.ts";
import type { Free } from "../memory/usage.ts";
import { bytesOf, readChunks } from "../objects/bytes.ts";
import { crc32 } from "../objects/crc32.ts";
import { type Bytes, ExistsError, ignoreMissing } from "../objects/object-store.ts";
import { segmentKey } from "../rules/keys.ts";
import { checkRange } from "../rules/limits.ts";
import { LARGEST_RANGE, layoutOf, rangeEpoch } from "../session/layout.ts";
import { endingError, notFound, notOpen } from "../session/lifecycle.ts";
import { isSameUpload, type Session } from "../session/session.ts";
import { writeReceipt } from "./receipt.ts";

/** Roughly the memory of a connection, or of a request to the store. */
const OVERHEAD = 64 * KiB;

export function hasRoomForLane(budget: MemoryBudget): boolean {
  return budget.spareForNewLanes >= LARGEST_RANGE + OVERHEAD;
}

/**
 * A further connection of an upload, on any node. It stores ranges ahead of the writer as segments that no
 * record names yet. It never commits and never writes a part, so it cannot change what the upload holds: only
 * the writer does that, by adopting a range.
 */
export class Lane {
  /** Gives back the memory that was kept for the range that is arriving. */
  readonly close: Free;
  readonly #context: Context;
  readonly #background: Background;
  readonly #joined: Session;

  constructor(context: Context, background: Background, session: Session) {
    assertUploading(session);
    this.#context = context;
    this.#background = background;
    this.#joined = session;
    const { budget } = context;
    this.close = budget.lendSpare(layoutOf(session).rangeSize + OVERHEAD, budget.spareForNewLanes);
  }

  /** Stores one range, and resolves to its receipt. It makes one attempt, since any other lane can repeat it. */
  async store(start: number, data: Uint8Array): Promise<string> {
    const { budget, sessions, events } = this.#context;
    const free = budget.lendSpare(data.length + OVERHEAD);
    try {
      const session = await sessions.get(this.#joined.id);
      if (!session || !isSameUpload(session, this.#joined)) throw notFound();
      assertUploading(session);
      const range = { start, end: start + data.length };
      checkRange(session, range);
      const bytes = bytesOf([data]);
      const segment = { ...range, epoch: rangeEpoch(session), sha256: bytes.sha256 };
      const key = segmentKey(session.id, segment);
      await this.#putOnce(key, bytes).finally(() => this.#background.run(session.id, this.#tidyIfLate(key)));
      events.emit("received", data.length);
      return writeReceipt(session, { segment, crc32: crc32(data, 0) });
    } finally {
      free();
    }
  }

  /** A stored range is never replaced, because the writer may have adopted it. The same bytes may come twice. */
  async #putOnce(key: string, bytes: Bytes): Promise<void> {
    const objects = this.#context.stores.of(this.#joined);
    try {
      await objects.put({ key, type: UNKNOWN_TYPE, ifAbsent: true }, bytes);
    } catch (error) {
      if (!(error instanceof ExistsError)) throw error;
      const held = await readChunks(objects, key).catch(ignoreMissing);
      if (!held) throw new PartwayError("unavailable", "The range was being removed. Send it again.");
      if (bytesOf(held).sha256 === bytes.sha256) return;
      throw new PartwayError(
        "checksum_mismatch",
        "Other bytes are stored for this range. Send it in chunks.",
      );
    }
  }

  /** Deletes a range that may have reached the store after the upload's ending had tidied it. */
  async #tidyIfLate(key: string): Promise<void> {
    const { sessions, stores } = this.#context;
    const session = await sessions.get(this.#joined.id);
    const wanted = session && isSameUpload(session, this.#joined) && !isEnded(session.state);
    if (!wanted) await stores.of(this.#joined).delete([key]);
  }
}

function assertUploading(session: Session): void {
  if (isEnded(session.state)) throw endingError(session);
  if (session.state === "finishing") throw notOpen("The upload is finishing.");
}
