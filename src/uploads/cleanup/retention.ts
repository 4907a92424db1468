import { MINUTE } from "../../base/durations.ts";
import { isEnded } from "../../protocol/upload.ts";
import type { Context } from "../context.ts";
import type { ListPosition } from "../session/session-store.ts";

const PAGE = 256;

/**
 * Applies a retention that was shortened to the records from before. Each record is due at the time that the
 * old setting gave it, so the sweeper would not look at it sooner. This finds records by their age instead,
 * and reads each once. Under an unchanged setting they are gone by then, so it finds next to nothing.
 */
export class RetentionScan {
  readonly #context: Context;
  /** Records that were created before this time have been looked at. */
  #doneUntil = 0;
  #scan?: { until: number; after: ListPosition };

  constructor(context: Context) {
    this.#context = context;
  }

  /** Looks at one page of old records, if a scan is under way or due. */
  async step(): Promise<void> {
    const { sessions, committer, clock, policy } = this.#context;
    const interval = Math.min(policy.retention, MINUTE);
    const until = clock.now() - policy.retention - interval;
    if (!this.#scan && until < this.#doneUntil + interval) return;
    this.#scan ??= { until, after: { createdAt: until, id: "" } };

    const page = await sessions.list({ after: this.#scan.after, limit: PAGE });
    const unseen = page.filter(({ createdAt }) => createdAt >= this.#doneUntil);
    const commits = unseen.flatMap((session) => {
      const commit = committer.prepare(session, {});
      return isEnded(session.state) && commit.swap.session.expiresAt < session.expiresAt ? [commit] : [];
    });
    await Promise.all(commits.map((commit) => committer.apply(commit)));

    const last = unseen[PAGE - 1];
    if (last) this.#scan.after = last;
    else [this.#doneUntil, this.#scan] = [this.#scan.until, undefined];
  }
}
