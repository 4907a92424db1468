import { MINUTE } from "../../base/durations.ts";
import { KeyedMutex } from "../../base/keyed-mutex.ts";
import type { ErrorBody } from "../../protocol/errors.ts";
import type { Messages } from "../../protocol/siofu/wire.ts";
import type { Upload } from "../../protocol/upload.ts";
import { localUploads } from "../store/local-uploads.ts";

/** How an upload ended. It is kept so that a client can get a missed reply without the app's events repeating. */
export type UploadOutcome =
  { upload: Upload; name: string | null; completeMessage: Messages["complete"] } | { error: ErrorBody };

const OUTCOME_LIFETIME = 15 * MINUTE;
/** The longest delay that `setTimeout` accepts. */
const LONGEST_WAIT = 2 ** 31 - 1;

/**
 * The state of resumable uploads that all connections of a process share, by upload id: which connection has
 * each upload, how ended uploads turned out, and when abandoned uploads are deleted.
 */
class ResumeRegistry {
  /** Runs the operations on each upload one at a time. */
  readonly mutex = new KeyedMutex();
  /**
   * For each upload that a connection has, the function that takes it from that connection. The core's takeover
   * comes too late for that: the old connection must free the file's name before the new one reserves it.
   */
  readonly detachers = new Map<string, () => void>();
  readonly #outcomes = new Map<string, UploadOutcome>();
  readonly #expiries = new Map<string, NodeJS.Timeout>();

  outcome(id: string): UploadOutcome | undefined {
    return this.#outcomes.get(id);
  }

  recordOutcome(id: string, outcome: UploadOutcome): void {
    this.#outcomes.set(id, outcome);
    setTimeout(() => this.#outcomes.delete(id), OUTCOME_LIFETIME).unref();
  }

  /** Deletes an upload's bytes after a delay, unless a connection has it by then. The timer keeps no process alive. */
  dropLater(id: string, milliseconds: number): void {
    clearTimeout(this.#expiries.get(id));
    const attempt = (): void => {
      this.#expiries.delete(id);
      void this.mutex.take(id, async () => (this.detachers.has(id) ? undefined : localUploads().drop(id)));
    };
    this.#expiries.set(id, setTimeout(attempt, Math.min(milliseconds, LONGEST_WAIT)).unref());
  }
}

export const resumeRegistry: ResumeRegistry = new ResumeRegistry();
