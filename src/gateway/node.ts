import { EventEmitter } from "node:events";
import pRetry from "p-retry";
import { SECOND } from "../base/durations.ts";
import { watchEventLoop } from "../base/event-loop.ts";
import type { Log } from "../base/log.ts";
import { UncheckedLinks } from "../checks/unchecked-links.ts";
import { Erasing } from "../jobs/erasing/erasing.ts";
import type { Imports } from "../jobs/imports/imports.ts";
import type { Processing } from "../jobs/processing/processing.ts";
import type { Variants } from "../jobs/processing/variants.ts";
import { Webhooks } from "../jobs/webhooks/webhooks.ts";
import type { DeletedFile, Upload } from "../protocol/upload.ts";
import { UploadAdmission } from "../transports/admission.ts";
import type { Gate } from "../transports/gate.ts";
import type { Services } from "../transports/services.ts";
import type { AnnouncedEvent, Announcement } from "../uploads/index.ts";
import { type ObjectStores, type Session, toUpload, Uploads } from "../uploads/index.ts";
import { createGate, createStartHooks } from "./access.ts";
import { AppListeners } from "./events.ts";
import { openObjectStores } from "./file-stores.ts";
import { createChecks, largestFile, warnOfSilentLimits } from "./finish-checks.ts";
import { createImports, createProcessing } from "./jobs.ts";
import type { Metrics } from "./metrics/metrics.ts";
import type { Extensions } from "./options.ts";
import { findRisks } from "./settings/conflicts.ts";
import { parseExistingFolder } from "./settings/named-stores.ts";
import type { Settings } from "./settings/table.ts";
import { openState, type State } from "./stores.ts";

/** Stores that start beside the gateway, as in Compose, get some time to come up. */
const AT_STARTUP = { maxRetryTime: 5 * SECOND, minTimeout: SECOND / 2, factor: 1, retries: Infinity };
/** At shutdown, how long to wait for the clean-up and announcements of uploads that have just ended. */
const END_TASKS_TIMEOUT = 2 * SECOND;

export interface NodeOptions {
  settings: Settings;
  extensions: Extensions;
  log: Log;
  /** Whether an app's server, rather than the gateway's own, takes the requests. */
  embedded: boolean;
}

/** `ownUrl` gives the URL of the node's routes, once they can be reached. */
type MountedOptions = NodeOptions & { ownUrl(): string };

/**
 * One gateway process without its HTTP and socket servers: the stores, the upload core, access checks and
 * background jobs, wired together from the settings.
 */
export class Node implements Services {
  readonly settings: Settings;
  readonly extensions: Extensions;
  readonly log: Log;
  readonly files: ObjectStores;
  readonly state: State;
  readonly gate: Gate;
  readonly uploads: Uploads;
  readonly uncheckedLinks: UncheckedLinks;
  readonly admission: UploadAdmission;
  readonly webhooks?: Webhooks;
  readonly processing: Processing;
  readonly variants: Variants;
  readonly erasing: Erasing;
  readonly imports?: Imports;
  readonly listeners: AppListeners;
  /** Emits `update` for each change that clients who watch an upload should be sent. */
  readonly updates = new EventEmitter<{ update: [Session] }>();
  readonly #metrics?: Metrics;
  readonly #closed = new AbortController();

  /** Rejects, leaving nothing open, if a store cannot be used. */
  static async open(options: MountedOptions): Promise<Node> {
    const { settings, extensions, log } = options;
    for (const risk of findRisks(settings)) log.warn({}, risk);
    const state = await openState(settings, log);
    let files: ObjectStores | undefined;
    let metrics: Metrics | undefined;
    try {
      files = await openObjectStores(settings, extensions, log);
      await Promise.all([state, files].map((store) => pRetry(() => store.check(), AT_STARTUP)));
      if (settings.metricsPort === undefined) return new Node(options, state, files);
      const { Metrics } = await import("./metrics/metrics.ts");
      metrics = await Metrics.serve(settings, settings.metricsPort, log);
      files.wrapEach(metrics.watchFiles);
      return new Node(options, metrics.watchState(state), files, metrics);
    } catch (error) {
      metrics?.close();
      await state.jobs.close();
      await Promise.all([state.close(), files?.close()]);
      throw error;
    }
  }

  private constructor(options: MountedOptions, state: State, files: ObjectStores, metrics?: Metrics) {
    const { settings, extensions, log, embedded } = options;
    const { keyTemplate, partSize, memoryBudget, maxUploads, lanes, uploadTtl, retention } = settings;
    const existingFolders = settings.existingFolders.map(parseExistingFolder);
    const maxFileSize = largestFile(settings);
    this.settings = settings;
    this.extensions = extensions;
    this.log = log;
    this.state = state;
    this.files = files;
    this.#metrics = metrics;
    this.listeners = new AppListeners(log);
    this.uncheckedLinks = new UncheckedLinks(options.ownUrl);
    const checks = createChecks(settings, extensions, this.uncheckedLinks, log);
    this.uploads = new Uploads({
      objects: files,
      sessions: state.sessions,
      peers: state.peers,
      policy: {
        keyTemplate,
        maxFileSize,
        partSize,
        memoryBudget,
        maxUploads,
        lanes,
        uploadTtl,
        retention,
        existingFolders,
      },
      beforeStart: createStartHooks(settings, extensions),
      checks: metrics?.watchChecks(checks) ?? checks,
      announce: (announcement, session) => this.announce(announcement, session),
      watchLoad: watchEventLoop,
      log,
    });
    this.uploads.events.on("change", (session, before) => this.#onChange(session, before));
    metrics?.watchUploads(this.uploads);
    this.imports = createImports(settings, this.uploads, state.jobs);
    this.gate = createGate(settings, extensions, embedded, this.uploads.clock);
    this.admission = new UploadAdmission(this.uploads, this.gate, this.imports);
    const { processing, variants } = createProcessing(settings, {
      uploads: this.uploads,
      jobs: state.jobs,
      onFindings: (session) => this.updates.emit("update", session),
      announce: (announcement, session) => this.announce(announcement, session),
    });
    this.processing = processing;
    this.variants = variants;
    this.erasing = new Erasing({
      uploads: this.uploads,
      jobs: state.jobs,
      announce: async (event) =>
        event.type === "erasure.completed" ? this.webhooks?.send(event) : this.#tellBackend(event),
    });
    state.onReconnect?.(() => void this.erasing.resume());
    if (settings.webhookUrl) {
      const { webhookUrl: url, webhookSecret: secret, webhookRetryDelays: retryDelays } = settings;
      const onAttempt = metrics?.onWebhookAttempt;
      this.webhooks = new Webhooks({ jobs: state.jobs, url, secret, retryDelays, log, onAttempt });
    }
  }

  /**
   * Starts the background work: the sweep for expired uploads and, unless `runJobs` is off, the job queues.
   */
  async start(): Promise<void> {
    this.uploads.sweeper.start();
    this.files.checkEach();
    warnOfSilentLimits(this.settings, this.log, this.#closed.signal);
    if (!this.settings.runJobs) return;
    for (const jobs of [this.webhooks, this.processing, this.imports]) jobs?.start();
    await this.erasing.start();
  }

  /**
   * Reports that an upload has ended, been processed or been deleted: to watching clients, the webhook and the app's
   * listeners. Resolves once the resulting jobs are stored durably.
   */
  async announce(announcement: Announcement, session: Session): Promise<void> {
    this.updates.emit("update", session);
    await this.#tellBackend(announcement);
    if (announcement.type === "upload.completed") await this.processing.add(session);
  }

  /**
   * Refuses new uploads, and saves the received bytes of open uploads so that another node can resume them.
   */
  drain(): Promise<void> {
    return this.uploads.drain(this.settings.drainTimeout);
  }

  async close(): Promise<void> {
    this.#closed.abort();
    this.#metrics?.close();
    this.variants.close();
    this.erasing.close();
    await this.uploads.close(END_TASKS_TIMEOUT);
    await this.state.jobs.close();
    await Promise.all([this.state.close(), this.files.close()]);
  }

  async #tellBackend(announcement: Announcement<Upload | DeletedFile>): Promise<void> {
    await this.webhooks?.send(announcement);
    this.listeners.emit(announcement.type.replace("upload.", "") as AnnouncedEvent, announcement.data);
  }

  #onChange(session: Session, before: Session | undefined): void {
    // An upload's end is reported by `announce` instead, which is repeated if this node dies first.
    if (session.partial || session.endedAt !== null) return;
    this.updates.emit("update", session);
    if (!before) this.listeners.emit("started", toUpload(session));
    else if (session.offset !== before.offset) this.listeners.emit("progress", toUpload(session));
  }
}
