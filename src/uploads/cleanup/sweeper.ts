import { ignore, sleep } from "../../base/waiting.ts";
import { isEnded } from "../../protocol/upload.ts";
import { Background } from "../background.ts";
import type { Context } from "../context.ts";
import { FencedSession } from "../fence/fenced-session.ts";
import { findLostSeal } from "../finish/lost-seal.ts";
import { isWritten } from "../finish/write-object.ts";
import { publicError } from "../public-error.ts";
import { discarding, isUnconfirmedTooLong } from "../session/lifecycle.ts";
import type { Session } from "../session/session.ts";
import { awaitsChecks } from "../session/staging.ts";
import type { Writers } from "../write/writers.ts";
import type { EndTasks } from "./end-tasks.ts";
import type { Removals } from "./removals.ts";
import { RetentionScan } from "./retention.ts";

const BATCH = 256;
const VISITS_AT_ONCE = 16;
/**
 * The share of the sweep interval that a turn lasts. It ends before its holder's next sweep, so either that
 * sweep takes place or another node's has come sooner.
 */
const TURN = 0.9;

/**
 * Looks after sessions that no request is working on: it expires idle uploads, finishes stranded ones,
 * repeats end tasks that are still owed, deletes files that were not confirmed in time, and drops old
 * records. Every node runs a sweeper, and a commit decides which of them acts. While there is nothing to do,
 * one of them looks for all.
 */
export class Sweeper {
  readonly #context: Context;
  readonly #writers: Writers;
  readonly #tasks: EndTasks;
  readonly #removals: Removals;
  readonly #retention: RetentionScan;
  readonly #visits: Background;
  readonly #visiting = new Set<string>();
  readonly #stop = new AbortController();
  #loop?: Promise<void>;

  constructor(context: Context, writers: Writers, tasks: EndTasks, removals: Removals) {
    this.#removals = removals;
    this.#context = context;
    this.#writers = writers;
    this.#tasks = tasks;
    this.#retention = new RetentionScan(context);
    this.#visits = new Background(context.log);
  }

  start(): void {
    this.#loop ??= this.#run();
  }

  async stop(): Promise<void> {
    this.#stop.abort();
    await this.#loop;
    await this.#visits.below(1);
  }

  /** One pass over what is due now. */
  async sweep(): Promise<void> {
    await this.#checkOnNode();
    await this.#visitDue();
    await this.#visits.below(1);
  }

  async #run(): Promise<void> {
    const { policy } = this.#context;
    let found: number | undefined;
    while (!this.#stop.signal.aborted) {
      // A node that found work, or could not look, sweeps without a turn. That leaves the turn to another
      // node, so a backlog draws in one node after another.
      const [sweeps] = await Promise.all([found !== 0 || this.#takeTurn(), this.#checkOnNode()]);
      if (sweeps) found = await this.#visitDue().catch(this.#report);
      // After a full batch the rest is short. It is not zero, or unreadable sessions would keep the loop
      // spinning.
      await sleep(policy.sweepInterval / (found === BATCH ? 20 : 1), this.#stop.signal);
    }
  }

  /** A store that cannot give out turns, such as a full one, is swept by every node. */
  async #takeTurn(): Promise<boolean> {
    const { sessions, policy } = this.#context;
    return (await sessions.takeSweepTurn?.(policy.sweepInterval * TURN).catch(ignore)) ?? true;
  }

  /** Does what no other node can do for this one. */
  async #checkOnNode(): Promise<void> {
    this.#writers.abandonStalled();
    await this.#context.clock.sync().catch(this.#report);
  }

  /** Logs a fault and goes on: in a Cluster, one server that is away must not stop the sweep of the others. */
  readonly #report = (error: unknown): undefined => void publicError(error, this.#context.log);

  async #visitDue(): Promise<number> {
    const { sessions, clock } = this.#context;
    await this.#retention.step().catch(this.#report);
    const ids = await sessions.due(clock.now(), BATCH);
    for (const id of ids) {
      await this.#visits.below(VISITS_AT_ONCE);
      if (this.#stop.signal.aborted) break;
      if (this.#visiting.has(id)) continue;
      this.#visiting.add(id);
      this.#visits.run(
        id,
        this.#visit(id).finally(() => this.#visiting.delete(id)),
      );
    }
    return ids.length;
  }

  async #visit(id: string): Promise<void> {
    const { sessions, stores, clock } = this.#context;
    const found = await sessions.get(id);
    if (!found || found.dueAt > clock.now()) return;
    // An announcement is not held up by the store.
    if (!(await stores.answers(found)) && found.owed.length === 0) return this.#keepAsItIs(found);
    if (found.state === "uploading") return this.#expire(found);
    if (awaitsChecks(found)) return this.#writers.checker.enqueue(found);
    await this.#carryOn(found);
  }

  /** Puts off a session whose store is down or no longer set up, so that it neither ends nor stays due. */
  async #keepAsItIs(found: Session): Promise<void> {
    const { committer, clock, policy } = this.#context;
    const keptUntil = Math.max(found.keptUntil ?? 0, clock.now() + policy.grace);
    await committer.apply(committer.prepare(found, { keptUntil }));
  }

  /** Does what a finishing or ended upload is due for. */
  async #carryOn(found: Session): Promise<void> {
    const { committer, clock } = this.#context;
    // This commit moves `dueAt` on by a lease, so one sweeper acts and the others pass by.
    const ended = isEnded(found.state);
    const session = await committer.apply(committer.prepare(found, ended ? {} : this.#writers.claim(found)));
    if (!session) return;
    if (!ended) {
      const written = await this.#writers.finish(session);
      if (awaitsChecks(written)) await this.#writers.checker.enqueue(written);
      return;
    }
    if (session.owed.length > 0) await this.#tasks.run(session);
    if (isUnconfirmedTooLong(session, clock.now())) await this.#removals.settleFate(session, "delete");
    else if (session.owed.length === 0 && session.expiresAt <= clock.now())
      await this.#tasks.dropRecord(session);
  }

  /**
   * Expires an idle upload, unless its object exists. If the session changes meanwhile, a later visit judges
   * it anew.
   */
  async #expire(session: Session): Promise<void> {
    const { committer } = this.#context;
    // The backend may have been told of the object before the session store lost the last commits.
    if (!session.seal) {
      const lost = await this.#findLostSeal(session);
      const restored = lost && (await committer.apply(committer.prepare(session, lost)));
      if (restored) await this.#writers.takeOver(restored);
      if (lost) return;
    } else if (await isWritten(new FencedSession(this.#context, session))) {
      return void (await this.#writers.takeOver(session));
    }
    // A live writer commits as it releases the upload, which makes the expiry's commit below fail.
    await this.#writers.requestRelease(session);
    await committer.apply(committer.prepare(session, discarding("expired")));
  }

  /**
   * An unreadable object, such as an archived one, delays the expiry by at most `retryTimeout`. The object is
   * kept either way.
   */
  async #findLostSeal(session: Session): Promise<Partial<Session> | undefined> {
    const { stores, policy, clock, log } = this.#context;
    try {
      return await findLostSeal(stores.of(session), session);
    } catch (error) {
      if (clock.now() < session.expiresAt + policy.retryTimeout) throw error;
      return void publicError(error, log, { upload: session.id });
    }
  }
}
