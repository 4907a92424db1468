import { ignore, sleep, type Wakeup } from "../../base/waiting.ts";
import { hasCode } from "../../protocol/errors.ts";
import { MAX_CHUNK_SIZE, type OwnToken, type Position } from "../../protocol/messages.ts";
import { isRangeStart, type RangeLayout, rangeEnd } from "../../protocol/ranges.ts";
import type { Work } from "../connection/connector.ts";
import type { NodeConnection } from "../connection/node-connection.ts";
import { REST_TIME } from "../connection/pool.ts";
import type { Cursor } from "../files/file-cursor.ts";
import { Lane } from "./lane.ts";

export interface SplitterPlan {
  /** The connection on which the upload is open. */
  node: NodeConnection;
  id: string;
  ownToken: OwnToken;
  cursor: Cursor;
  size: number;
  signal: AbortSignal;
  /** Wakes whichever loop is sending the upload, be it in chunks or in ranges. */
  changed: Wakeup;
  borrow(signal: AbortSignal, work: Work<void>): Promise<void> | undefined;
  position(): Position;
  /** A lane has stored a range. */
  stored(): void;
  /** The writer was sent a receipt, and answers as it does to a chunk. */
  receiptSent(reply: Promise<Position>): void;
}

interface Range {
  start: number;
  end: number;
  /** Kept until a lane has stored them. */
  bytes?: Uint8Array;
  receipt?: string;
  receiptSent?: boolean;
  /** How many lanes are sending it, and when the latest began. */
  copies: number;
  sentAt: number;
}

/** With this many other lanes, the upload's own connection carries no ranges, so that receipts never queue. */
const ENOUGH_LANES = 3;
const MOST_COPIES = 3;

/**
 * Sends an open upload's next bytes as ranges over several connections, and hands their receipts to the writer
 * in order. Whatever goes wrong with a lane, the upload goes on: over the others, or in chunks.
 */
export class Splitter {
  readonly #plan: SplitterPlan;
  #ownLane?: Lane;
  /** The lanes on other connections. */
  readonly #lanes = new Set<Lane>();
  #borrowed = 0;
  #asked?: Promise<void>;
  #layout?: RangeLayout;
  /** In order, from the first that the writer has not acknowledged. */
  #ranges: Range[] = [];

  constructor(plan: SplitterPlan) {
    this.#plan = plan;
  }

  /** Bytes that lanes have stored and the writer has not acknowledged. */
  get bytesAhead(): number {
    const { received } = this.#plan.position();
    return this.#ranges.reduce(
      (sum, { start, end, receipt }) => (receipt && end > received ? sum + end - start : sum),
      0,
    );
  }

  /** How many more bytes must go as chunks before `run` can take over. */
  get chunkBytes(): number {
    const { cursor, size } = this.#plan;
    const layout = this.#layout;
    if (!layout || this.#otherLanes.length === 0) return Infinity;
    return isRangeStart(cursor.offset, layout) ? 0 : rangeEnd(cursor.offset, size, layout) - cursor.offset;
  }

  /** Borrows or gives back connections, toward this many besides the upload's own. */
  adjust(wanted: number): void {
    const { cursor, size } = this.#plan;
    // A lane that is idle when it loses its connection has no request whose failure would end it.
    for (const lane of this.#lanes) if (lane.node.lost) lane.retire();
    for (const lane of this.#otherLanes.slice(wanted)) lane.retire();
    if (wanted > 0 && size - cursor.offset > MAX_CHUNK_SIZE / 2) {
      this.#asked ??= this.#askForLayout();
      if (!this.#ownLane && this.#otherLanes.length < ENOUGH_LANES) void this.#runOwnLane();
      while (this.#borrowed < wanted && this.#borrowLane());
    }
    this.#plan.changed.wake();
  }

  /** Sends ranges until the file ends or no lane is left. The cursor is then where chunks continue. */
  async run(): Promise<void> {
    const { cursor, signal, changed } = this.#plan;
    for (;;) {
      signal.throwIfAborted();
      const first = this.#sendReceipts();
      const end = this.#nextEnd();
      if (!first && !end) return;
      const lanes = this.#usableLanes();
      if (first?.copies === 0 && lanes.length === 0) {
        this.#ranges = this.#ranges.filter((range) => range.receiptSent);
        return cursor.seek(first.start, signal);
      }
      const lane = lanes.find((each) => this.#hasRoom(each, lanes.length));
      const unsent = this.#ranges.find((range) => range.bytes && range.copies === 0);
      const mayRead = end && end <= this.#plan.position().stored + (this.#layout as RangeLayout).ahead;
      const range = lane && (unsent ?? (mayRead ? undefined : this.#lateRange(lane)));
      if (range) this.#send(lane, range);
      else if (lane && mayRead) await this.#read(end);
      else await changed.wait(signal);
    }
  }

  get #otherLanes(): Lane[] {
    return [...this.#lanes].filter((lane) => lane.open && !lane.node.lost);
  }

  /** The lanes that may be given a range, the least loaded and then the fastest first. */
  #usableLanes(): Lane[] {
    if (!this.#layout) return [];
    const lanes = this.#otherLanes;
    if (lanes.length < ENOUGH_LANES && this.#ownLane?.open) lanes.push(this.#ownLane);
    return lanes.sort((a, b) => a.inFlight - b.inFlight || a.lastDuration - b.lastDuration);
  }

  #askForLayout(): Promise<void> {
    const { node, id } = this.#plan;
    return node.request("partway:split", { id }).then((layout) => {
      if (layout.rangeSize <= node.messageLimit) this.#layout = layout;
    }, ignore);
  }

  /** The gateway closes a lane that is idle, and may refuse one for a while, so this lane can join again. */
  async #runOwnLane(): Promise<void> {
    const { node, id, ownToken, signal } = this.#plan;
    this.#ownLane = new Lane(node, id);
    await this.#ownLane.run(ownToken, signal, ignore).catch(ignore);
    await sleep(REST_TIME, signal);
    this.#ownLane = undefined;
  }

  #borrowLane(): boolean {
    const { borrow, id, changed } = this.#plan;
    // Node warns of a leak when more than ten listen to one signal.
    const signal = AbortSignal.any([this.#plan.signal]);
    const lent = borrow(signal, async (node, ownToken) => {
      const lane = new Lane(node, id);
      this.#lanes.add(lane);
      await lane.run(ownToken, signal, () => changed.wake()).finally(() => this.#lanes.delete(lane));
    });
    if (!lent) return false;
    this.#borrowed++;
    void lent.then(() => this.#borrowed--);
    return true;
  }

  /** The end of the next range to read. Zero at the file's end, and when chunks should follow. */
  #nextEnd(): number {
    const { cursor, size } = this.#plan;
    const layout = this.#layout;
    // While retired lanes empty their queues, the upload's own connection already speeds up on ranges.
    const goesOn = layout && cursor.offset < size && this.#lanes.size > 0;
    return goesOn ? rangeEnd(cursor.offset, size, layout) : 0;
  }

  /** Queues shorten toward the end of the file, so that a slow lane does not hold up the finish. */
  #hasRoom({ inFlight, node }: Lane, laneCount: number): boolean {
    const { cursor, size } = this.#plan;
    const rangesLeft = (size - cursor.offset) / (this.#layout as RangeLayout).rangeSize;
    return inFlight * laneCount <= rangesLeft && (inFlight < 2 || node.pacer.hasRoom);
  }

  /** A range that an idle lane should send too, because it could have delivered that range by now. */
  #lateRange({ inFlight, lastDuration, node }: Lane): Range | undefined {
    const lateSince = performance.now() - Math.max(lastDuration, 3 * node.pacer.fastestRoundTrip);
    if (inFlight > 0) return undefined;
    return this.#ranges.find(
      (range) => range.bytes && range.copies < MOST_COPIES && range.sentAt < lateSince,
    );
  }

  /** Reads the next range through the one cursor, so that the file's CRC-32 covers exactly the bytes sent. */
  async #read(end: number): Promise<void> {
    const { cursor, signal } = this.#plan;
    const start = cursor.offset;
    const bytes = new Uint8Array(end - start);
    while (cursor.offset < end) {
      await cursor.fill(2 * MAX_CHUNK_SIZE, signal);
      signal.throwIfAborted();
      const at = cursor.offset - start;
      bytes.set(cursor.take(end - cursor.offset), at);
    }
    this.#ranges.push({ start, end, bytes, copies: 0, sentAt: 0 });
  }

  #send(lane: Lane, range: Range): void {
    range.copies++;
    range.sentAt = performance.now();
    const stored = (receipt: string): void => {
      range.receipt = receipt;
      range.bytes = undefined;
      this.#plan.stored();
    };
    const failed = (error: unknown): void => {
      // A spare copy is refused if it comes after the writer has stored its part.
      if (!range.receipt || !hasCode(error, "wrong_offset")) lane.retire(error);
      // The store holds this range of an earlier version of the file, and only chunks can get past that.
      if (hasCode(error, "checksum_mismatch")) this.#layout = undefined;
    };
    lane
      .send(range.start, range.bytes as Uint8Array, this.#lanes.size + 1)
      .then(stored, failed)
      .finally(() => {
        range.copies--;
        this.#plan.changed.wake();
      });
  }

  /** Sends the writer the receipts that follow its bytes without a gap. Returns the first range that has none. */
  #sendReceipts(): Range | undefined {
    const { node, id, position, receiptSent } = this.#plan;
    this.#ranges = this.#ranges.filter((range) => range.end > position().received);
    for (const range of this.#ranges) {
      const { receipt } = range;
      if (!receipt) return range;
      if (!range.receiptSent) receiptSent(node.request("partway:adopt", { id, receipt }));
      range.receiptSent = true;
    }
    return undefined;
  }
}
