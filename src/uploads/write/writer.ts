import { EventEmitter, once } from "node:events";
import { headSizeOf } from "../../file-types/judge.ts";
import { PartwayError } from "../../protocol/errors.ts";
import type { Position } from "../../protocol/messages.ts";
import type { RangeLayout } from "../../protocol/ranges.ts";
import type { Checker } from "../check/checker.ts";
import type { FencedSession } from "../fence/fenced-session.ts";
import { rewind } from "../fence/rewind.ts";
import type { Account } from "../memory/usage.ts";
import { checkEnd, checkFileSize, checkWhole } from "../rules/limits.ts";
import { layoutOf, PARTS_AHEAD, planPartSize } from "../session/layout.ts";
import { endingError, notOpen } from "../session/lifecycle.ts";
import { sizeAfterStartOver } from "../session/seal.ts";
import type { Session } from "../session/session.ts";
import { awaitsChecks } from "../session/staging.ts";
import { Pipeline } from "./pipeline.ts";
import { readReceipt } from "./receipt.ts";
import { type Piece, Tail } from "./tail.ts";

export interface WriterOptions {
  /** Nothing that this writer receives counts until `confirm` is called. */
  tentative?: boolean;
  /** Called when only the file's checks remain, so that the caller can let go of any bytes that it holds. */
  onWritten?: () => void;
}

/**
 * Receives one upload's bytes on one node. A method that refuses its input throws and changes nothing. Emits
 * `position` when the stored offset or the window moves between writes, and when the writer closes.
 *
 * A writer closes in one of three ways: `finish` writes the file, `release` stores what has arrived for a
 * later writer, and `abandon` drops what is not committed.
 */
export class Writer extends EventEmitter<{ position: [] }> {
  /** Resolves, with the reason, once the writer has closed. Never rejects. */
  readonly closed: Promise<PartwayError>;
  readonly #fenced: FencedSession;
  readonly #account: Account;
  readonly #verdict: (written: Session) => Promise<Session>;
  #tail: Tail;
  #pipeline: Pipeline;
  readonly #idleTimer: NodeJS.Timeout;
  #tailTimer?: NodeJS.Timeout;
  #typeChecked: boolean;
  /** Why the writer takes no more bytes. It may still be storing the bytes that it has. */
  #stopped?: PartwayError;
  #onClosed: (reason: PartwayError) => void = () => {};

  constructor(fenced: FencedSession, account: Account, checker: Checker, options: WriterOptions = {}) {
    super();
    this.#verdict = (written) => {
      options.onWritten?.();
      return checker.verdict(written);
    };
    this.#fenced = fenced;
    this.#account = account;
    this.#tail = new Tail(fenced.session, fenced.context.blocks);
    this.#pipeline = new Pipeline(fenced);
    this.#pipeline.tentative = options.tentative ?? false;
    this.#typeChecked = this.#tail.end >= this.#headSize;
    this.closed = new Promise((resolve) => {
      this.#onClosed = resolve;
    });
    this.#idleTimer = setTimeout(() => this.#onIdle(), fenced.context.policy.idleTimeout);
    account.onRoom = () => this.#widen();
    account.onPressure = () => this.#park();
    const { size, offset, partSize } = fenced.session;
    // A file that comes in several requests queues only with its first.
    if (size !== null && size <= partSize && offset === 0) fenced.context.budget.expectWhole(account, size);
    this.#grant();
  }

  /** The session as this writer last committed it. */
  get session(): Session {
    return this.#fenced.session;
  }

  get position(): Position {
    const received = this.#tail.end;
    return { received, stored: this.session.offset, limit: received + this.#account.window };
  }

  /** Whether some of its bytes are on their way to the store. */
  get waitsForStore(): boolean {
    return this.#account.outgoing > 0;
  }

  /** False once the writer is finishing, releasing or closed. */
  get accepting(): boolean {
    return this.#stopped === undefined;
  }

  /**
   * Takes bytes within the window, skipping any that it already has. The writer keeps the buffer, so do not
   * reuse it.
   */
  write(offset: number, data: Uint8Array): void {
    this.#assertOpen();
    const { received, limit } = this.position;
    const end = offset + data.length;
    checkEnd(end, this.session);
    if (offset > received) {
      const message = `A chunk at offset ${offset} would leave a gap. Continue from ${received}.`;
      throw new PartwayError("wrong_offset", message, { offset: received });
    }
    if (end > limit) {
      const message = `The chunk reaches to ${end}, past the window's end at ${limit}. Wait for the window.`;
      throw new PartwayError("window_exceeded", message, { offset: received });
    }
    if (end <= received) return;
    this.#accept(data.subarray(received - offset));
    this.#grant();
  }

  /**
   * Appends bytes, waiting for room as needed. It is for senders that are held back by TCP and not told a
   * window.
   */
  async append(data: Uint8Array): Promise<void> {
    checkEnd(this.#tail.end + data.length, this.session);
    for (let done = 0; done < data.length; ) {
      while (this.#account.window === 0 && !this.#stopped) await once(this, "position");
      const slice = data.subarray(done, done + this.#account.window);
      this.write(this.#tail.end, slice);
      done += slice.length;
    }
  }

  /** Lets lanes store ranges of the file. The commit comes first, so that the ending will look for them. */
  async split(): Promise<RangeLayout> {
    this.#assertOpen();
    const layout = layoutOf(this.session);
    if (!this.session.split) await this.#fenced.commit({ split: true, strays: true });
    return layout;
  }

  /** Takes a range that a lane has stored, as if its bytes had come here and been parked. */
  adopt(receipt: string): void {
    this.#assertOpen();
    const tail = this.#tail;
    const { segment, crc32 } = readReceipt(this.session, receipt);
    if (segment.end <= tail.end) return;
    if (segment.start !== tail.end) {
      const message = `The range at ${segment.start} does not follow the bytes received. Continue from ${tail.end}.`;
      throw new PartwayError("wrong_offset", message, { offset: tail.end });
    }
    if (tail.length > 0) this.#park();
    tail.skip(segment.end, crc32);
    this.#watch(this.#pipeline.adopt(segment, tail.crc32));
    this.#sendPartIfFull();
    this.#restartTimers();
  }

  /** Fixes the size of an upload that was opened without one. */
  async declareSize(size: number): Promise<void> {
    this.#assertOpen();
    if (size === this.session.size) return;
    if (this.session.size !== null) {
      throw new PartwayError("size_mismatch", `The file's size is ${this.session.size} and cannot change.`);
    }
    checkEnd(size, this.session);
    checkEnd(this.#tail.end, { ...this.session, size });
    await this.#fenced.commit({ size });
  }

  /**
   * Drops what is stored, because the sender's file is not known to be the same. One commit does that and
   * records the new file's description. Call it before any write, and wait for it.
   */
  async startOver(file: Pick<Session, "size" | "type" | "notes"> & { name?: string }): Promise<void> {
    this.#assertOpen();
    const { offset, multipart, limits } = this.session;
    checkFileSize(file.size ?? 0, limits.maxFileSize);
    const size = sizeAfterStartOver(this.session, file.size);
    const patch = { ...file, size, partSize: planPartSize(size, this.#fenced.context.policy.partSize) };
    if (offset > 0 || multipart) await rewind(this.#fenced, 0, "the sender started over", patch);
    else await this.#fenced.commit(patch);
    this.#assertOpen();
    this.#tail = new Tail(this.session, this.#fenced.context.blocks);
    this.#pipeline = new Pipeline(this.#fenced);
    this.#typeChecked = false;
    this.#grant();
  }

  /** Lets the bytes of a tentative writer count. The next commit records them. */
  confirm(): void {
    this.#pipeline.tentative = false;
    this.#checkTypeIfDue();
  }

  /**
   * Writes the object, after checking the sender's CRC-32 if there is one, and resolves once the upload has
   * completed. The writer closes before the file's checks begin.
   */
  async finish(crc32?: number): Promise<Session> {
    this.#assertOpen();
    checkWhole(this.#tail, this.session.size, crc32);
    if (!this.#typeChecked) this.#checkType();
    const finishing = new PartwayError("not_open", "The upload is finishing. Open it again for the result.");
    await this.#closeAfter(this.#pipeline.finish(this.#cut()), finishing, () =>
      awaitsChecks(this.session) ? finishing : endingError(this.session),
    );
    return awaitsChecks(this.session) ? this.#verdict(this.session) : this.session;
  }

  /** Parks the tail in the store and closes. Rejects if the bytes could not be stored. */
  async release(reason = notOpen()): Promise<Session> {
    if (this.#stopped) await this.closed;
    else if (this.#pipeline.tentative) this.abandon(reason);
    else await this.#closeAfter(this.#pipeline.release(this.#cut()), reason, () => reason);
    return this.session;
  }

  /** Releases without waiting. `closed` gives the outcome. */
  releaseInBackground(reason?: PartwayError): void {
    this.release(reason).catch(() => {});
  }

  /** Closes because of an error. If no retry can help, the upload ends as failed. */
  async fail(error: unknown): Promise<void> {
    this.#stop(error instanceof PartwayError ? error : notOpen());
    this.abandon(await this.#fenced.failUnlessRetryable(error));
  }

  /** Closes at once, and drops the bytes that are not committed. */
  abandon(reason: PartwayError): void {
    if (this.#fenced.signal.aborted) return;
    this.#stop(reason);
    this.#stopped = reason;
    this.#fenced.abandon(reason);
    this.#fenced.context.budget.close(this.#account);
    this.#onClosed(reason);
  }

  /** Resolves once the writer is closed and none of its requests is under way. */
  async settled(): Promise<void> {
    await this.closed;
    await this.#pipeline.settled();
  }

  get #headSize(): number {
    return headSizeOf(this.session.partSize);
  }

  get #lastOffset(): number {
    return this.session.size ?? this.session.limits.maxFileSize;
  }

  #assertOpen(): void {
    if (this.#stopped) throw this.#stopped;
  }

  #accept(data: Uint8Array): void {
    const { budget, events } = this.#fenced.context;
    const tail = this.#tail;
    for (let done = 0; done < data.length; ) {
      const slice = data.subarray(done, done + tail.room);
      done += slice.length;
      tail.add(slice);
      budget.receive(this.#account, slice.length);
      // Unconfirmed bytes may be damaged, so their type is checked as late as possible: just before any leave
      // the tail.
      if (!this.#pipeline.tentative || tail.room === 0) this.#checkTypeIfDue();
      this.#sendPartIfFull();
    }
    this.#restartTimers();
    events.emit("received", data.length);
  }

  #sendPartIfFull(): void {
    const tail = this.#tail;
    // The last part waits for the finish, which may turn out to need no multipart upload at all.
    if (tail.room > 0 || tail.end === this.session.size) return;
    this.#watch(this.#pipeline.sendPart(this.#cut()));
    tail.nextPart();
  }

  #restartTimers(): void {
    const { tailWait } = this.#fenced.context.policy;
    const partHasBytes = this.#tail.room < this.session.partSize;
    if (partHasBytes) this.#tailTimer ??= setTimeout(() => this.#park(), tailWait);
    this.#idleTimer.refresh();
  }

  #checkTypeIfDue(): void {
    if (!this.#typeChecked && this.accepting && this.#tail.end >= this.#headSize) this.#checkType();
  }

  #checkType(): void {
    this.#typeChecked = true;
    const { types } = this.session.limits;
    const { start } = this.#tail;
    if (types) this.#watch(this.#pipeline.checkType(types, start, this.#tail.peek(this.#headSize - start)));
  }

  #cut(): Piece {
    clearTimeout(this.#tailTimer);
    this.#tailTimer = undefined;
    return this.#tail.cut(this.#fenced.context.budget.send(this.#account));
  }

  #park(): void {
    this.#checkTypeIfDue();
    this.#watch(this.#pipeline.park(this.#cut()));
  }

  #grant(): void {
    const end = Math.min(this.#lastOffset, this.#pipeline.written + PARTS_AHEAD * this.session.partSize);
    this.#fenced.context.budget.grant(this.#account, end - this.#tail.end);
  }

  #widen(): void {
    const before = this.#account.window;
    this.#grant();
    if (this.#account.window === before) return;
    if (before === 0) this.#idleTimer.refresh();
    this.emit("position");
  }

  #onIdle(): void {
    const heldBack = this.#account.window === 0 && this.#tail.end < this.#lastOffset;
    if (heldBack) this.#idleTimer.refresh();
    else this.releaseInBackground(notOpen("No bytes came for a while, so the upload was paused."));
  }

  #watch(step: Promise<void>): void {
    step.then(
      () => {
        if (this.#stopped) return;
        this.#grant();
        this.#idleTimer.refresh();
        this.emit("position");
      },
      (error) => this.fail(error),
    );
  }

  async #closeAfter(step: Promise<void>, meanwhile: PartwayError, after: () => PartwayError): Promise<void> {
    this.#stop(meanwhile);
    try {
      await step;
    } catch (error) {
      await this.fail(error);
      throw await this.closed;
    }
    this.abandon(after());
  }

  #stop(reason: PartwayError): void {
    if (this.#stopped) return;
    this.#stopped = reason;
    clearTimeout(this.#idleTimer);
    const rest = this.#cut();
    this.#fenced.context.budget.empty(this.#account);
    rest.free();
    this.emit("position");
  }
}
