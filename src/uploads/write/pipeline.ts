import { judgeType, UNKNOWN_TYPE } from "../../file-types/judge.ts";
import { kindOf, SIGNATURE_SIZE } from "../../file-types/kinds.ts";
import type { FencedSession } from "../fence/fenced-session.ts";
import { dropMultipart, ensureMultipart } from "../fence/multipart.ts";
import { withParked } from "../fence/read-back.ts";
import { rewind } from "../fence/rewind.ts";
import { assertKeyIsOpen } from "../finish/occupant.ts";
import { sealingWhole, writeParts, writeWhole } from "../finish/write-object.ts";
import { bytesOf } from "../objects/bytes.ts";
import { type ByteRange, type Bytes, MissingError } from "../objects/object-store.ts";
import { segmentKey } from "../rules/keys.ts";
import { paysAsItGrows } from "../session/quota.ts";
import { sealing } from "../session/seal.ts";
import type { Multipart, Segment } from "../session/session.ts";
import { StoredPrefix } from "./stored-prefix.ts";
import type { Piece } from "./tail.ts";

/** Past this many, segments are merged, so that tiny requests cannot fill the session store and the bucket. */
const MAX_SEGMENTS = 128;

/** Waits for a write to the store, which may have begun already, and adds it to the stored prefix. */
type Step = () => Promise<void>;

/**
 * Takes a writer's pieces of the file to the store, as parts or as segments. The requests run side by side,
 * but each piece is committed only after all pieces before it, so the stored offset never passes a gap. The
 * first failure stops all later steps.
 */
export class Pipeline {
  readonly #fenced: FencedSession;
  readonly #prefix: StoredPrefix;
  readonly #requests = new Set<Promise<unknown>>();
  /** The keys of the segments that were written while tentative. */
  readonly #tentativeKeys: string[] = [];
  #paid = { reach: 0, commit: Promise.resolve<unknown>(undefined) };
  #steps: Promise<void> = Promise.resolve();
  #typeChecked: Promise<void> = Promise.resolve();
  #multipart?: Promise<Multipart>;
  /** While this is true, pieces reach the store but are not committed. */
  tentative = false;

  constructor(fenced: FencedSession) {
    this.#fenced = fenced;
    this.#prefix = new StoredPrefix(fenced);
    this.#paid.reach = fenced.session.reach ?? 0;
  }

  /** The offset up to which the store has every byte, committed or not. */
  get written(): number {
    return this.#prefix.offset;
  }

  /**
   * Resolves once no request of this pipeline is under way, and segments that were never confirmed are deleted.
   * A later writer replaces this one's parts but not its segments, so those would pile up uncharged.
   */
  async settled(): Promise<void> {
    await Promise.allSettled([this.#steps, ...this.#requests]);
    if (this.tentative && this.#tentativeKeys.length > 0)
      await this.#fenced.objects.delete(this.#tentativeKeys);
  }

  /** Checks the file's type by its first bytes: those parked before `start`, followed by `head`. */
  checkType(allowed: readonly string[], start: number, head: Uint8Array): Promise<void> {
    const judge = async (parked: readonly Uint8Array[]): Promise<void> => {
      const declared = this.#fenced.session.type;
      const type = await judgeType(Buffer.concat([...parked, head]), declared, allowed);
      if (type === declared) return;
      // A multipart upload from a body that was discarded has that body's type, and may be at the wrong key.
      await dropMultipart(this.#fenced);
      await this.#fenced.commit({ type });
    };
    this.#typeChecked = this.#inOrder(async () =>
      start === 0
        ? judge([])
        : withParked(this.#fenced, await this.#prefix.segments(), { start: 0, end: start }, judge),
    );
    return this.#typeChecked;
  }

  /** Stores a piece as a segment. An empty piece only commits the ranges that were adopted before it. */
  park(piece: Piece): Promise<void> {
    return this.#recordInOrder(piece, this.#writeSegment(piece));
  }

  /** Adds a segment that a lane has stored. It is committed with the next piece, so a range costs no commit. */
  adopt(segment: Segment, crc32: number): Promise<void> {
    return this.#inOrder(async () => this.#prefix.addSegment(segment, crc32));
  }

  /** Stores the part that this piece fills. */
  sendPart(piece: Piece): Promise<void> {
    return this.#recordInOrder(piece, this.#writePart(piece));
  }

  /** Parks the last piece, which may be empty, and records that no node holds the upload. */
  release(piece: Piece): Promise<void> {
    const written = this.#writeSegment(piece);
    return this.#inOrder(async () => {
      await written();
      await this.#prefix.commit({ holder: null });
    }).finally(() => piece.free());
  }

  /** Stores the last piece, which may be empty, and writes the object. */
  finish(piece: Piece): Promise<void> {
    const whole = piece.part === 1 && !this.#fenced.session.multipart;
    return (whole ? this.#finishWhole(piece) : this.#finishParts(piece)).finally(() => piece.free());
  }

  #finishWhole(piece: Piece): Promise<void> {
    const fenced = this.#fenced;
    return this.#inOrder(() =>
      this.#withPart(piece, async (bytes) => {
        this.#prefix.kind = kindOf(bytes.chunks);
        await this.#prefix.commit(await sealingWhole(fenced.session, bytes, piece.crc32));
        await writeWhole(fenced, bytes);
        this.#recycle(piece);
      }),
    );
  }

  #finishParts(piece: Piece): Promise<void> {
    const fenced = this.#fenced;
    const written = piece.end > this.#startOfPart(piece) ? this.#writePart(piece) : undefined;
    return this.#inOrder(async () => {
      await written?.();
      const seal = { whole: false, stamp: (await this.#ensureMultipart()).stamp, crc32: piece.crc32 };
      // The last part and the seal share one commit, so that any node can then finish the upload without the
      // client.
      await this.#prefix.commit(sealing(fenced.session, piece.end, seal));
      await writeParts(fenced);
    });
  }

  #inOrder(step: () => Promise<void>): Promise<void> {
    this.#steps = this.#steps.then(step);
    return this.#steps;
  }

  #recordInOrder(piece: Piece, written: Step): Promise<void> {
    return this.#inOrder(async () => {
      await written();
      if (!this.tentative) await this.#prefix.commit();
    }).finally(() => piece.free());
  }

  #writeSegment(piece: Piece): Step {
    if (piece.end === piece.start) return async () => {};
    this.#noteKind(piece);
    if (this.#prefix.segmentCount >= MAX_SEGMENTS) return () => this.#mergeSegments(piece);
    const request = this.#putSegment(piece, piece.bytes, this.#fenced.session.epoch ?? "");
    this.#track(request, piece);
    return async () => this.#prefix.addSegment(await request, piece.crc32);
  }

  /** Replaces the segments and the piece with one segment. */
  #mergeSegments(piece: Piece): Promise<void> {
    return this.#withPart(piece, async (bytes, covered) => {
      const range = { start: this.#startOfPart(piece), end: piece.end };
      const merged = await this.#putSegment(range, bytes, `${this.#fenced.session.epoch}-${piece.end}`);
      this.#prefix.dropSegments(covered);
      this.#prefix.addSegment(merged, piece.crc32);
    });
  }

  async #putSegment({ start, end }: ByteRange, bytes: Bytes, epoch: string): Promise<Segment> {
    const { objects, session, signal } = this.#fenced;
    const segment = { start, end, epoch, sha256: bytes.sha256 };
    const object = { key: segmentKey(session.id, segment), type: UNKNOWN_TYPE };
    await this.#payUpTo(end);
    if (this.tentative) this.#tentativeKeys.push(object.key);
    await this.#fenced.retry(() => objects.put(object, bytes, signal));
    return segment;
  }

  #writePart(piece: Piece): Step {
    this.#noteKind(piece);
    const send = (): Promise<{ etag: string; covered: Segment[] }> => {
      const request = this.#withPart(piece, async (bytes, covered) => ({
        etag: await this.#putPart(piece, bytes),
        covered,
      }));
      this.#track(request, piece);
      return request;
    };
    // A part that begins with parked segments is sent only after the steps before it, when those segments are known to be
    // stored.
    const early = piece.start === this.#startOfPart(piece) ? send() : undefined;
    return async () => {
      try {
        const { etag, covered } = await (early ?? send());
        this.#prefix.addPart({ number: piece.part, etag, crc32: piece.crc32 }, piece.end, covered);
      } catch (error) {
        throw error instanceof MissingError
          ? await rewind(this.#fenced, 0, "the multipart upload is gone")
          : error;
      }
    };
  }

  async #putPart({ part, end }: Piece, bytes: Bytes): Promise<string> {
    await this.#payUpTo(end);
    const multipart = await this.#ensureMultipart();
    const { objects, signal } = this.#fenced;
    return this.#fenced.retry(() => objects.putPart(multipart, part, bytes, signal));
  }

  /** Charges bytes to the daily limit before they leave, since the store keeps them even if no commit follows. */
  async #payUpTo(reach: number): Promise<void> {
    if (!paysAsItGrows(this.#fenced.session)) return;
    if (reach > this.#paid.reach) this.#paid = { reach, commit: this.#fenced.commit({ reach }) };
    await this.#paid.commit;
  }

  /** Passes `use` the whole part that a piece ends: the parked segments, if there are any, and the piece. */
  async #withPart<T>(piece: Piece, use: (bytes: Bytes, segments: Segment[]) => Promise<T>): Promise<T> {
    const parked = { start: this.#startOfPart(piece), end: piece.start };
    if (parked.start === parked.end) return use(piece.bytes, []);
    const segments = await this.#prefix.segments();
    return withParked(this.#fenced, segments, parked, (chunks) => {
      this.#fenced.context.events.emit("resent", parked.end - parked.start);
      return use(bytesOf(chunks.concat(piece.bytes.chunks)), segments);
    });
  }

  #ensureMultipart(): Promise<Multipart> {
    // Creating the multipart upload fixes the object's type, so the type check must come first.
    this.#multipart ??= this.#typeChecked
      .then(() => assertKeyIsOpen(this.#fenced))
      .then(() => ensureMultipart(this.#fenced));
    return this.#multipart;
  }

  /** Notes the file's kind from its first piece. The kind is committed with that piece, at no extra cost. */
  #noteKind({ start, end, bytes }: Piece): void {
    if (start === 0) this.#prefix.kind = end >= SIGNATURE_SIZE ? kindOf(bytes.chunks) : undefined;
  }

  #startOfPart(piece: Piece): number {
    return (piece.part - 1) * this.#fenced.session.partSize;
  }

  /**
   * Frees a piece's memory as soon as its request ends, even before its commit. The step reports any failure.
   */
  #track(request: Promise<unknown>, piece: Piece): void {
    this.#requests.add(request);
    void request.then(() => this.#recycle(piece), piece.free).then(() => this.#requests.delete(request));
  }

  /**
   * Frees a stored piece. Its blocks are reused only if no earlier, failed attempt could still be sending
   * them.
   */
  #recycle(piece: Piece): void {
    if (this.#fenced.hadUnclearFailure) piece.free();
    else piece.recycle();
  }
}
