import { MAX_CHUNK_SIZE } from "../../protocol/messages.ts";

const MIN_CHUNK_SIZE = 16 * 1024;
const MIN_BUDGET = 4 * MIN_CHUNK_SIZE;
const MAX_BUDGET = 16 * MAX_CHUNK_SIZE;
/** A file up to this size is worth sending in its open request before the link's speed is known. */
const HOPEFUL_INLINE_SIZE = 256 * 1024;
/**
 * How many milliseconds' worth of bytes may queue up. It is kept short because heartbeats wait behind those
 * bytes, and no other connection can take them over if this one slows down.
 */
const QUEUE_TIME = 300;
const SLOW_ROUND_TRIP = 2000;

/**
 * Limits the bytes in flight on one connection to a budget that follows the measured rate. Messages go in the
 * order in which they were queued, so that no file starves another.
 */
export class SendPacer {
  inFlight = 0;
  /** The bytes that were acknowledged since a caller last set this to zero. */
  newlyDelivered = 0;
  fastestRoundTrip = Infinity;
  #budget = MIN_BUDGET;
  #delivered = 0;
  #hasBeenSlow = false;
  readonly #waiting: (() => void)[] = [];
  readonly #isBackedUp: () => boolean;

  constructor(isBackedUp: () => boolean) {
    this.#isBackedUp = isBackedUp;
  }

  /** The size of the next chunk. It is a power of two, so that chunks divide read blocks and S3 parts evenly. */
  get chunkSize(): number {
    return Math.min(Math.max(2 ** Math.floor(Math.log2(this.#budget / 8)), MIN_CHUNK_SIZE), MAX_CHUNK_SIZE);
  }

  /**
   * Whether another message may go. With nothing in flight it always may, since no reply would come to
   * trigger another check.
   */
  get hasRoom(): boolean {
    return this.inFlight === 0 || (this.inFlight < this.#budget && !this.#isBackedUp());
  }

  /** The largest file that goes in one message. A retry is more careful, as the size may be why it is needed. */
  inlineSize(isRetry: boolean): number {
    return Math.max(this.chunkSize, isRetry || this.#hasBeenSlow ? MIN_BUDGET : HOPEFUL_INLINE_SIZE);
  }

  /** Calls `send` once there is room, which may be now. It should `track` what it sends. */
  enqueue(send: () => void): void {
    this.#waiting.push(send);
    this.#sendWaiting();
  }

  /** Counts `bytes` as in flight until `reply` settles. */
  track(bytes: number, reply: Promise<unknown>): void {
    const sentAt = performance.now();
    const deliveredBefore = this.#delivered;
    this.inFlight += bytes;
    const settle = (): void => {
      this.inFlight -= bytes;
      this.#sendWaiting();
    };
    reply.then(() => {
      this.#delivered += bytes;
      this.newlyDelivered += bytes;
      this.#adjustBudget(bytes, this.#delivered - deliveredBefore, Math.max(performance.now() - sentAt, 1));
      settle();
    }, settle);
  }

  /**
   * Learns from a request that was sent behind everything in flight. If only that request is answered, the
   * bytes in flight have arrived and are waiting for a hook, so they must not hold other files back.
   */
  async trackProbe(reply: Promise<unknown>): Promise<void> {
    const deliveredBefore = this.#delivered;
    await reply;
    if (this.#delivered === deliveredBefore)
      this.#budget = Math.max(this.#budget, this.inFlight + MIN_BUDGET);
    this.#sendWaiting();
  }

  #adjustBudget(bytes: number, deliveredMeanwhile: number, roundTrip: number): void {
    this.fastestRoundTrip = Math.min(this.fastestRoundTrip, roundTrip);
    this.#hasBeenSlow ||= roundTrip > SLOW_ROUND_TRIP;
    const target = QUEUE_TIME + Math.min(2 * this.fastestRoundTrip, SLOW_ROUND_TRIP);
    const fitting = (deliveredMeanwhile * target) / roundTrip;
    // The budget grows only in step with delivered bytes, since a slow network often lets a first burst through
    // at full speed.
    if (fitting > this.#budget) this.#budget = Math.min(fitting, this.#budget + 2 * bytes, MAX_BUDGET);
    // The budget shrinks only after a slow round trip. A quick one that carried little shows only that there was
    // little to send.
    else if (roundTrip > target && bytes > 0) this.#budget = Math.max(fitting, MIN_BUDGET);
  }

  #sendWaiting(): void {
    while (this.#waiting.length > 0 && this.hasRoom) this.#waiting.shift()?.();
  }
}
