import type { EventEmitter } from "node:events";
import type { KeyedMutex } from "../base/keyed-mutex.ts";
import type { Log } from "../base/log.ts";
import type { Backlog } from "./memory/backlog.ts";
import type { Blocks } from "./memory/blocks.ts";
import type { MemoryBudget } from "./memory/budget.ts";
import type { OwnerNotes } from "./notes/owners.ts";
import type { ObjectStores } from "./objects/object-stores.ts";
import type { Policy } from "./policy.ts";
import type { FinishChecks } from "./rules/finish-check.ts";
import type { StartHook } from "./rules/start-hook.ts";
import type { SessionCommitter } from "./session/committer.ts";
import type { Session } from "./session/session.ts";
import type { SessionStore } from "./session/session-store.ts";
import type { SharedClock } from "./session/shared-clock.ts";

/** The events of uploads on this node. Listeners must not throw. */
export interface UploadEvents {
  /** A commit changed what clients see of a session. `before` is absent for a new one. */
  change: [session: Session, before: Session | undefined];
  /** A writer took an upload that another had written to. */
  takeover: [session: Session];
  /** A writer accepted this many new bytes. */
  received: [bytes: number];
  /** This many parked bytes go to the store a second time. */
  resent: [bytes: number];
}

/** The stores and services that the modules of `uploads/` share on one node. Nothing outside sees it. */
export interface Context {
  stores: ObjectStores;
  sessions: SessionStore;
  committer: SessionCommitter;
  budget: MemoryBudget;
  blocks: Blocks;
  backlog: Backlog;
  policy: Policy;
  clock: SharedClock;
  startHooks: readonly StartHook[];
  /** By owner. Under a start hook, partials are created one at a time, so that each counts those before it. */
  newPartials: KeyedMutex;
  checks: FinishChecks;
  ownerNotes: OwnerNotes;
  events: EventEmitter<UploadEvents>;
  log: Log;
}
