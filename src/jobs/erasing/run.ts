import { Semaphore } from "../../base/semaphore.ts";
import type { DeletedFile, Erasure } from "../../protocol/upload.ts";
import {
  type Announcement,
  announcementOfDeletion,
  type Counts,
  type Receipt,
  type Scope,
  type Step,
  StoreRefusedError,
  type Task,
  type Uploads,
} from "../../uploads/index.ts";
import type { Attempt } from "../queue/jobs.ts";

const TASKS_AT_ONCE = 16;
/** What a store still refuses at this attempt needs an operator, who learns of it from the receipt. */
const ATTEMPTS_IF_REFUSED = 4;

export type ErasureEvent = Announcement<DeletedFile> | Announcement<Erasure, "erasure.completed">;

export interface RunOptions {
  uploads: Uploads;
  /** Reports the end of an erasure, or a deleted file that had no record. It resolves once that is durable. */
  announce(event: ErasureEvent): Promise<void>;
}

interface Failure {
  task: Task;
  error: unknown;
}

/** Takes erasures from their latest step to their receipt. */
export class ErasureRunner {
  readonly #uploads: Uploads;
  readonly #announce: RunOptions["announce"];
  readonly #slots = new Semaphore(TASKS_AT_ONCE);

  constructor({ uploads, announce }: RunOptions) {
    this.#uploads = uploads;
    this.#announce = announce;
  }

  /** The steps go last, so that an erasure is run again until its end has been announced. */
  async run(id: string, attempt: Attempt): Promise<void> {
    const { erasures, clock, log } = this.#uploads;
    const step = await erasures.steps.latest(id);
    const ended = step && ((await erasures.steps.receipt(id)) ?? (await this.#runToEnd(id, step, attempt)));
    if (!ended) return;
    const { askedIn: _, ...data } = ended;
    const timestamp = new Date(clock.now()).toISOString();
    await this.#announce({ id: `evt_${id}_erasure`, type: "erasure.completed", timestamp, data });
    await erasures.steps.drop(id);
    log.info({ erasure: data }, `erasure ${data.state}`);
  }

  /** Tries every task, and resolves to those that failed. */
  async doTasks(scope: Scope, tasks: Task[], signal: AbortSignal, justFound = false): Promise<Failure[]> {
    const { erasures, clock } = this.#uploads;
    const failures: Failure[] = [];
    const doTask = async (task: Task): Promise<void> => {
      signal.throwIfAborted();
      const file = await erasures.eraser.run(scope, task, justFound);
      if (file) await this.#announce(announcementOfDeletion(file, clock.now()));
    };
    await Promise.all(
      tasks.map((task) =>
        this.#slots.run(() => doTask(task)).catch((error) => failures.push({ task, error })),
      ),
    );
    signal.throwIfAborted();
    return failures;
  }

  async #runToEnd(id: string, latest: Step, attempt: Attempt): Promise<Receipt | undefined> {
    const { steps } = this.#uploads.erasures;
    let step: Step | undefined = latest;
    for (let justFound = false; step; ) {
      const { askedIn, counts } = step;
      try {
        if (step.tasks.length + step.walks.length === 0) return await this.#end(id, step, attempt);
        const next = await this.#advance(step, attempt, justFound);
        justFound = await steps.add(id, next);
        step = justFound ? next : await steps.latest(id);
      } catch (err) {
        if (!givesUp(err, attempt)) throw err;
        this.#uploads.log.error({ erasure: id, err }, "erasing gave up");
        return steps.end({ id, state: "failed", ...counts, askedIn });
      }
    }
    return undefined;
  }

  /** Does a step's tasks, and plans the next step. Pages with nothing to do or to count get no step. */
  async #advance(step: Step, attempt: Attempt, justFound: boolean): Promise<Step> {
    const { scope, withFailures } = step;
    const failures = await this.doTasks(scope, step.tasks, attempt.signal, justFound);
    // An upload that is not stopped yet could become a file behind the listing.
    const unstopped = failures.find(({ task }) => task.upload && task.adds === "cancelled");
    if (unstopped && attempt.number < ATTEMPTS_IF_REFUSED) throw unstopped.error;

    const [number, counts] = [step.number + 1, tally(step.counts, step.tasks, 1)];
    const next: Step = { ...step, number, counts, tasks: [], failed: failures.map(({ task }) => task) };
    if (failures.length > 0) next.withFailures = [...withFailures, number];
    for (let [walk, ...later] = next.walks; walk; [walk, ...later] = next.walks) {
      attempt.signal.throwIfAborted();
      const found = await this.#uploads.erasures.planner.nextPage(scope, walk);
      next.tasks = found.tasks;
      next.walks = [...found.walks, ...later];
      counts.skipped += found.skipped;
      counts.versionsKept += found.versionsKept;
      if (found.tasks.length + found.skipped > 0) break;
    }
    return next;
  }

  /** Tries the tasks that failed again. The listings have passed by now, so each file is erased on its own. */
  async #end(id: string, last: Step, attempt: Attempt): Promise<Receipt> {
    const { erasures, log } = this.#uploads;
    let { counts } = last;
    let state: Erasure["state"] = "completed";
    for (const number of last.withFailures) {
      const { failed = [] } = (await erasures.steps.read(id, number)) ?? {};
      const alone = failed.map((task) => ({ ...task, variants: undefined }));
      for (const { task, error } of await this.doTasks(last.scope, alone, attempt.signal)) {
        if (!givesUp(error, attempt)) throw error;
        log.error({ erasure: id, key: task.file?.key, err: error }, "erasing gave up");
        [counts, state] = [tally(counts, [task], -1), "failed"];
      }
    }
    return erasures.steps.end({ id, state, ...counts, askedIn: last.askedIn });
  }
}

function givesUp(error: unknown, { number, last, signal }: Attempt): boolean {
  return !signal.aborted && (last || (error instanceof StoreRefusedError && number >= ATTEMPTS_IF_REFUSED));
}

function tally(before: Counts, tasks: Task[], sign: 1 | -1): Counts {
  const counts = { ...before };
  for (const { adds } of tasks) if (adds) counts[adds] += sign;
  return counts;
}
