import type { EventEmitter } from "node:events";
import type { Backlog } from "./backlog.ts";
import type { Blocks } from "./blocks.ts";
import type { MemoryBudget } from "./budget.ts";
import type { Log } from "./log.ts";
import type { ObjectStore } from "./object-store.ts";
import type { Policy } from "./policy.ts";
import type { Records } from "./records.ts";
import type { Session } from "./session.ts";
import type { SessionStore } from "./session-store.ts";

/** What happens on this node. Listeners must not throw. */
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

/** What the pieces of `uploads/` share on one node. */
export interface Context {
  objects: ObjectStore;
  sessions: SessionStore;
  records: Records;
  budget: MemoryBudget;
  blocks: Blocks;
  backlog: Backlog;
  policy: Policy;
  events: EventEmitter<UploadEvents>;
  log: Log;
}
