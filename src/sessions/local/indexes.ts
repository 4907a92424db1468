import type { ListQuery } from "../../uploads/index.ts";
import { newestFirst } from "../order.ts";
import { SortedList } from "./sorted-list.ts";
import type { Summary } from "./summary.ts";

type Listing = SortedList<NonNullable<ListQuery["after"]>, Summary>;

/** Every session's summary, ordered so that a page or the due sessions are found without a scan. */
export class Indexes {
  readonly byId = new Map<string, Summary>();
  /** By owner, with undefined for everyone, and then by group. */
  readonly #listings = new Map<string | undefined, Map<Summary["group"], Listing>>();
  readonly #due = new SortedList<Summary, Summary>((a, b) => a.dueAt - b.dueAt || newestFirst(a, b));
  readonly #activeCounts = new Map<string, number>();

  set(summary: Summary): void {
    this.delete(summary.id);
    this.byId.set(summary.id, summary);
    this.#due.add(summary);
    this.#countActive(summary, 1);
    for (const owner of [undefined, summary.owner]) {
      const groups = this.#listings.get(owner) ?? new Map<Summary["group"], Listing>();
      const listing: Listing = groups.get(summary.group) ?? new SortedList(newestFirst);
      listing.add(summary);
      this.#listings.set(owner, groups.set(summary.group, listing));
    }
  }

  delete(id: string): void {
    const summary = this.byId.get(id);
    if (!summary) return;
    this.byId.delete(id);
    this.#due.delete(summary);
    this.#countActive(summary, -1);
    for (const owner of [undefined, summary.owner]) {
      const groups = this.#listings.get(owner);
      const listing = groups?.get(summary.group);
      listing?.delete(summary);
      if (listing?.size === 0) groups?.delete(summary.group);
      if (groups?.size === 0) this.#listings.delete(owner);
    }
  }

  page({ owner, states, after, limit }: ListQuery): Summary[] {
    return [...(this.#listings.get(owner) ?? [])]
      .filter(([group]) => !states || states.some((state) => state === group))
      .flatMap(([, listing]) => listing.after(after, limit))
      .sort(newestFirst)
      .slice(0, limit);
  }

  due(now: number, limit: number): Summary[] {
    return this.#due.after(undefined, limit).filter(({ dueAt }) => dueAt <= now);
  }

  activeCount(owner: string): number {
    return this.#activeCounts.get(owner) ?? 0;
  }

  #countActive({ owner, active }: Summary, change: number): void {
    if (!active) return;
    const count = this.activeCount(owner) + change;
    if (count > 0) this.#activeCounts.set(owner, count);
    else this.#activeCounts.delete(owner);
  }
}
