import type { RedisQueueBackend } from "bullmq";
import { MINUTE, SECOND } from "../../base/durations.ts";
import { ignore } from "../../base/waiting.ts";
import type { SharedClock } from "../../uploads/index.ts";

const SYNC_INTERVAL = 10 * SECOND;
/** BullMQ's scripts that store the caller's time, or compare it with a stored one. */
const TIMED_SCRIPTS = ["moveToActive", "moveToDelayed", "moveToFinished", "retryJob"];
/** In these scripts' replies, the place of the time at which the next delayed job is due. */
const NEXT_DUE = 3;

/**
 * Keeps BullMQ's stored times on Redis's clock. BullMQ takes every time from `Date.now()` and has no option
 * for a clock, so a node that is ahead would run other nodes' retries early and hold its own back. Leases
 * need no such help, since they are keys that Redis expires.
 */
export class RedisTime {
  readonly #clock: SharedClock;
  #sync = { at: -Infinity, done: Promise.resolve() };

  constructor(clock: SharedClock) {
    this.#clock = clock;
  }

  /** Milliseconds by which Redis is ahead of this machine. */
  async offset(): Promise<number> {
    if (performance.now() - this.#sync.at > SYNC_INTERVAL) {
      this.#sync = { at: performance.now(), done: this.#clock.sync().catch(ignore) };
    }
    await this.#sync.done;
    return this.#clock.now() - Date.now();
  }

  /** Converts the times that a worker sends to Redis's clock, and those that it receives to this machine's. */
  translateFor(backend: RedisQueueBackend): void {
    const [runScript, waitForJob] = [backend.execCommand.bind(backend), backend.waitForJob.bind(backend)];
    const runTimedScript: typeof runScript = async (client, name, args: unknown[]) => {
      // The time is found by its value, since BullMQ's versions differ in the order of a script's arguments.
      const now = Date.now();
      const isNow = (arg: unknown): arg is number => typeof arg === "number" && Math.abs(arg - now) < MINUTE;
      const offset = await this.offset();
      const reply: unknown = await runScript(
        client,
        name,
        args.map((arg) => (isNow(arg) ? arg + offset : arg)),
      );
      if (Array.isArray(reply) && reply[NEXT_DUE] > 0) reply[NEXT_DUE] -= offset;
      return reply;
    };
    backend.execCommand = (client, name, args) =>
      (TIMED_SCRIPTS.includes(name) ? runTimedScript : runScript)(client, name, args);
    backend.waitForJob = async (timeout) => {
      const marker = await waitForJob(timeout);
      return marker && marker.score > 0 ? { ...marker, score: marker.score - (await this.offset()) } : marker;
    };
  }
}
