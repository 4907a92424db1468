import { EventEmitter } from "node:events";
import { KeyedMutex } from "../base/keyed-mutex.ts";
import { type Log, silentLog } from "../base/log.ts";
import { waitAtMost } from "../base/waiting.ts";
import { PartwayError } from "../protocol/errors.ts";
import { type Findings, isEnded } from "../protocol/upload.ts";
import { Background } from "./background.ts";
import { Catalog } from "./catalog.ts";
import { type Announce, EndTasks } from "./cleanup/end-tasks.ts";
import { Removals } from "./cleanup/removals.ts";
import { Sweeper } from "./cleanup/sweeper.ts";
import type { Context, UploadEvents } from "./context.ts";
import { Eraser } from "./erasure/eraser.ts";
import { ErasurePlanner } from "./erasure/planner.ts";
import { ErasureSteps } from "./erasure/steps.ts";
import { StoredFiles } from "./files/stored-files.ts";
import { Backlog } from "./memory/backlog.ts";
import { Blocks } from "./memory/blocks.ts";
import { MemoryBudget } from "./memory/budget.ts";
import type { WatchLoad } from "./memory/burst-queue.ts";
import { type Free, SHARES } from "./memory/usage.ts";
import { OwnerNotes } from "./notes/owners.ts";
import type { ObjectStore } from "./objects/object-store.ts";
import { ObjectStores } from "./objects/object-stores.ts";
import { DEFAULT_POLICY, type Policy } from "./policy.ts";
import type { Caller } from "./rules/caller.ts";
import type { FinishChecks } from "./rules/finish-check.ts";
import { checkNotImport } from "./rules/limits.ts";
import { assertAdmin, reaches } from "./rules/reach.ts";
import { allAccept, type StartHook } from "./rules/start-hook.ts";
import { SessionCommitter } from "./session/committer.ts";
import { uploadId } from "./session/ids.ts";
import { endingError, notFound } from "./session/lifecycle.ts";
import type { Session } from "./session/session.ts";
import type { SessionStore } from "./session/session-store.ts";
import { SharedClock } from "./session/shared-clock.ts";
import { awaitsChecks } from "./session/staging.ts";
import { findOrCreate } from "./start/creation.ts";
import type { UploadRequest } from "./start/new-session.ts";
import { gatherPartials } from "./start/partials.ts";
import { hasRoomForLane, Lane } from "./write/lane.ts";
import { noPeers, type Peers } from "./write/peers.ts";
import type { Writer, WriterOptions } from "./write/writer.ts";
import { draining, Writers } from "./write/writers.ts";

export interface UploadsOptions {
  /** Every store, or the only one. */
  objects: ObjectStores | ObjectStore;
  sessions: SessionStore;
  peers?: Peers;
  policy?: Partial<Policy>;
  /** Of several hooks, each sees what the one before decided. */
  beforeStart?: StartHook | StartHook[];
  /** Every upload that this node creates must pass these before it completes, on whichever node. */
  checks?: FinishChecks;
  announce?: Announce;
  /** With it, a burst of short uploads queues while the node is saturated. */
  watchLoad?: WatchLoad;
  log?: Log;
}

export interface OpenOptions extends WriterOptions {
  /** Bytes that came with the request. The first window covers them. */
  arrived?: number;
}

export interface ResumeOptions extends OpenOptions {
  /**
   * Sees the upload before anything changes and before its current writer is disturbed. It throws to refuse.
   */
  admit?: (session: Session) => void;
  /** Set by the job that fetches an import, which alone may write to it. */
  importing?: boolean;
}

/** An opened upload. It has no writer if it had already completed; any other ending is thrown as an error. */
export interface Opened {
  session: Session;
  writer?: Writer;
}

/** The upload core of one node, and the only entry to it for transports and jobs. */
export class Uploads {
  readonly events = new EventEmitter<UploadEvents>();
  readonly catalog: Catalog;
  readonly sweeper: Sweeper;
  readonly files: StoredFiles;
  readonly erasures: { steps: ErasureSteps; planner: ErasurePlanner; eraser: Eraser };
  readonly policy: Readonly<Policy>;
  /** The clock for any time that is compared with a session's, or that another node will read. */
  readonly clock: SharedClock;
  readonly log: Log;
  /** Not a `#` field, because the simulation and the tests of the core look inside it. */
  private readonly context: Context;
  readonly #writers: Writers;
  readonly #tasks: EndTasks;
  readonly #removals: Removals;
  readonly #background: Background;

  constructor(options: UploadsOptions) {
    const { objects, sessions, peers = noPeers(), announce = async () => {}, log = silentLog } = options;
    const policy = { ...DEFAULT_POLICY, ...options.policy };
    const clock = new SharedClock(sessions);
    const committer = new SessionCommitter(sessions, policy, clock, (session, before) =>
      this.#onCommit(session, before),
    );
    const budget = new MemoryBudget(policy.memoryBudget, policy.maxUploads, options.watchLoad);
    const blocks = new Blocks(policy.memoryBudget * SHARES.spareBlocks);
    const backlog = new Backlog(policy.memoryBudget);
    this.context = {
      stores: objects instanceof ObjectStores ? objects : new ObjectStores(log).add(undefined, { objects }),
      sessions,
      committer,
      budget,
      blocks,
      backlog,
      policy,
      clock,
      startHooks: [options.beforeStart ?? []].flat(),
      newPartials: new KeyedMutex(),
      checks: options.checks ?? {},
      ownerNotes: new OwnerNotes(),
      events: this.events,
      log,
    };
    this.policy = policy;
    this.clock = clock;
    this.log = log;
    this.files = new StoredFiles(this.context);
    this.#background = new Background(log);
    this.#tasks = new EndTasks(this.context, announce);
    this.#writers = new Writers(
      this.context,
      peers,
      (last) => this.#tasks.tidyAfterWriter(last),
      this.#background,
    );
    this.#removals = new Removals(this.context, this.#writers, this.#tasks);
    this.erasures = {
      steps: new ErasureSteps(this.context),
      planner: new ErasurePlanner(this.context, this.files),
      eraser: new Eraser(this.context, this.files, this.#removals),
    };
    this.catalog = new Catalog(this.context);
    this.sweeper = new Sweeper(this.context, this.#writers, this.#tasks, this.#removals);
  }

  /** How many uploads this node is writing. */
  get active(): number {
    return this.#writers.size;
  }

  get draining(): boolean {
    return this.#writers.draining;
  }

  /** Bytes of the memory budget that are in use. */
  get memoryUsed(): number {
    return this.context.budget.used;
  }

  /** Whether it is worth a client's while to open further connections just now. */
  get offersLanes(): boolean {
    return this.policy.lanes && hasRoomForLane(this.context.budget);
  }

  /** How often a session or a job has named a store that this node does not have. */
  get missingStoreUses(): number {
    return this.context.stores.misses;
  }

  /** Counts a message against the node's backlog until the returned function is called. Throws `busy`. */
  enterBacklog(message: unknown): Free {
    return this.context.backlog.enter(message);
  }

  /** Finds or creates an upload whose bytes come later. */
  async create(caller: Caller, request: UploadRequest): Promise<Session> {
    return (await findOrCreate(this.context, caller, request)).session;
  }

  /** Whether the start hooks accept an upload under another name. */
  allowsName({ id, owner, type, size, key, meta }: Session, name: string): Promise<boolean> {
    return allAccept(this.context.startHooks, { id, owner, name, type, size, key, meta });
  }

  /** Creates an upload or takes it over, ready for bytes. */
  open(caller: Caller, request: UploadRequest, options: OpenOptions = {}): Promise<Opened> {
    return this.#startWriter(options, async () => {
      const { session, created } = await findOrCreate(this.context, caller, request, (fresh) =>
        this.#writers.claim(fresh),
      );
      return created ? session : this.#writers.takeOver(session);
    });
  }

  /** Takes over an upload by its id. */
  resume(caller: Caller, id: string, options: ResumeOptions = {}): Promise<Opened> {
    return this.#startWriter(options, async () => {
      const known = await this.catalog.get(caller, id, "write");
      if (!options.importing) checkNotImport(known);
      options.admit?.(known);
      return this.#writers.takeOver(known);
    });
  }

  /** Opens a lane of an upload, without disturbing its writer. The caller closes it. */
  async join(caller: Caller, id: string): Promise<Lane> {
    if (!this.policy.lanes) throw new PartwayError("forbidden", "Lanes are switched off. Send chunks.");
    if (this.draining) throw draining();
    const session = await this.catalog.get(caller, id, "write");
    checkNotImport(session);
    return new Lane(this.context, this.#background, session);
  }

  /** Makes one upload of completed partials, or carries on the one that this request key began. */
  async concatenate(
    caller: Caller,
    request: Omit<UploadRequest, "size" | "partial">,
    ids: readonly string[],
  ): Promise<Session> {
    if (this.draining) throw draining();
    const finalId = uploadId(caller.owner, request.key);
    const sources = await gatherPartials(this.context, this.catalog, caller, { ids, finalId }).catch(
      async (error) => {
        // A failure deletes the partials, so a repeated request would otherwise hear only that they are gone.
        const earlier = await this.catalog.find(finalId);
        throw earlier?.state === "failed" && reaches(caller, earlier) ? endingError(earlier) : error;
      },
    );
    const size = sources.reduce((sum, source) => sum + source.size, 0);
    // No writer comes of this, but the copying counts as one of the uploads that the node writes at once.
    const joined = await this.#startWriter({}, async () => {
      const { session, created } = await findOrCreate(
        this.context,
        caller,
        { ...request, size },
        (fresh) => ({
          ...this.#writers.claim(fresh),
          state: "finishing",
          sources,
        }),
      );
      if (!session.sources) throw new PartwayError("key_reused", "This request key belongs to another file.");
      return created ? this.#writers.finish(session) : this.#writers.takeOver(session);
    });
    return joined.session;
  }

  /**
   * Discards an unfinished upload, and returns its ended session. The state is `completed` if the cancel came
   * too late.
   */
  async cancel(caller: Caller, id: string): Promise<Session> {
    return this.#removals.cancel(await this.catalog.get(caller, id, "write"));
  }

  /** Cancels an unfinished upload and keeps its record, or deletes an ended upload together with its object. */
  async remove(caller: Caller, id: string): Promise<void> {
    await this.#removals.remove(caller, await this.catalog.get(caller, id, "write"));
  }

  /** Deletes an upload in any state, with its object and its record. It is for the backend. */
  removeWithRecord(session: Session): Promise<void> {
    return this.#removals.removeWithRecord(session);
  }

  /**
   * Keeps a completed file past its deadline to confirm. It is for an admin, and is safe to repeat. With
   * `owner`, no one else's upload is found.
   */
  async confirm(caller: Caller, id: string, owner?: string): Promise<Session> {
    assertAdmin(caller);
    const session = await this.catalog.get(caller, id);
    if (owner !== undefined && owner !== session.owner) throw notFound();
    const settled = await this.#removals.settleFate(session, "keep");
    if (settled.deleted) throw notFound();
    return settled;
  }

  /** Adds what a job found to a completed upload. Throws `not_found` if it was deleted meanwhile. */
  annotate(completed: Session, findings: Findings): Promise<Session> {
    return this.context.committer.update(completed, (current) => {
      if (current.deleted) throw notFound();
      return { findings: { ...current.findings, ...findings } };
    });
  }

  /** Refuses new uploads and stores the bytes of open ones, for at most `timeout` milliseconds. */
  async drain(timeout: number): Promise<void> {
    await waitAtMost(timeout, this.#writers.drain());
    if (this.active > 0) {
      this.log.warn({ uploads: this.active }, "the drain timed out; unstored bytes must be sent again");
    }
    this.#writers.abandonAll();
  }

  /** Stops all work. Whatever is left undone is recorded in the sessions, where another sweeper finds it. */
  async close(timeout: number): Promise<void> {
    this.#writers.abandonAll();
    await waitAtMost(
      timeout,
      this.sweeper.stop().then(() => this.#background.below(1)),
    );
  }

  /**
   * Admission to the memory budget comes first, so that a full node neither creates an upload nor disturbs
   * its writer.
   */
  async #startWriter(options: OpenOptions, claim: () => Promise<Session>): Promise<Opened> {
    if (this.draining) throw draining();
    const { budget } = this.context;
    const account = budget.open(options.arrived);
    let session: Session;
    let writer: Writer | undefined;
    try {
      session = await claim();
      if (session.state === "uploading") writer = this.#writers.start(session, account, options);
    } finally {
      if (!writer) budget.close(account);
    }
    if (writer || session.state === "completed") return { session, writer };
    if (!awaitsChecks(session)) throw endingError(session);
    options.onWritten?.();
    return { session: await this.#writers.checker.verdict(session) };
  }

  #onCommit(session: Session, before: Session | undefined): void {
    if (session.updatedAt !== before?.updatedAt) this.events.emit("change", session, before);
    if (isEnded(session.state) && before && !isEnded(before.state)) {
      this.log.info(
        { upload: session.id, size: session.offset, error: session.error?.code },
        `upload ${session.state}`,
      );
      this.#background.run(session.id, this.#tasks.run(session));
    }
  }
}
