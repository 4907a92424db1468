import type { Kind } from "../../file-types/kinds.ts";
import type { FencedSession } from "../fence/fenced-session.ts";
import { publicError } from "../public-error.ts";
import { segmentKey } from "../rules/keys.ts";
import type { Part, Segment, Session } from "../session/session.ts";

/** The gapless start of the file that a writer has put in the store, and what of it is not committed yet. */
export class StoredPrefix {
  offset: number;
  partCount: number;
  segmentCount: number;
  kind: Kind | undefined;
  #crc32: number;
  readonly #fenced: FencedSession;
  #parts: Part[] = [];
  #segments: Segment[] = [];
  /** Segments whose bytes are now in a later part or segment. They may be deleted only after its commit. */
  #covered: Segment[] = [];

  constructor(fenced: FencedSession) {
    this.#fenced = fenced;
    this.offset = fenced.session.offset;
    this.partCount = fenced.session.partCount;
    this.segmentCount = fenced.session.segmentCount ?? 0;
    this.kind = fenced.session.kind;
    this.#crc32 = fenced.session.crc32;
  }

  addSegment(segment: Segment, crc32: number): void {
    this.#segments.push(segment);
    this.segmentCount++;
    this.offset = segment.end;
    this.#crc32 = crc32;
  }

  addPart(part: Part, end: number, covered: readonly Segment[]): void {
    this.#parts.push(part);
    this.dropSegments(covered);
    this.partCount = part.number;
    this.offset = end;
    this.#crc32 = part.crc32;
  }

  /** Forgets all segments, because their bytes are now in a part or in one larger segment. */
  dropSegments(covered: readonly Segment[]): void {
    this.#segments = [];
    this.#covered = this.#covered.concat(covered);
    this.segmentCount = 0;
  }

  /** The segments after the last part. */
  async segments(): Promise<Segment[]> {
    const { context, session } = this.#fenced;
    const anyCommitted =
      this.#parts.length + this.#covered.length === 0 &&
      session.offset > session.partCount * session.partSize;
    const committed = anyCommitted
      ? await this.#fenced.retry(() => context.sessions.segments(session.id))
      : [];
    return committed.concat(this.#segments);
  }

  /** Commits the parts and segments added since the last commit, with `patch`, in one atomic step. */
  async commit(patch: Partial<Session> = {}): Promise<void> {
    const { offset, partCount, segmentCount, kind } = this;
    const [parts, segments, covered] = [this.#parts, this.#segments, this.#covered];
    const { id } = await this.#fenced.commit(
      {
        kind,
        // A commit with nothing to add leaves the offset alone, because a start-over queued before it may
        // have moved the offset back.
        ...(parts.length + segments.length > 0 && { offset, partCount, segmentCount, crc32: this.#crc32 }),
        ...(segments.length + covered.length > 0 && { strays: true }),
        ...patch,
      },
      {
        parts: { append: parts },
        segments: { keep: parts.length + covered.length > 0 ? 0 : undefined, append: segments },
      },
    );
    this.#parts = [];
    this.#segments = [];
    this.#covered = [];
    if (covered.length === 0) return;
    // Nothing waits for this deletion, and it may fail: the upload's ending removes any segment that is left.
    const { log } = this.#fenced.context;
    this.#fenced.objects
      .delete(covered.map((segment) => segmentKey(id, segment)))
      .catch((error) => publicError(error, log, { upload: id }));
  }
}
