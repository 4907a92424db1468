import { HOUR, MINUTE, SECOND } from "../../base/durations.ts";
import { hasCode } from "../../protocol/errors.ts";
import type { Findings } from "../../protocol/upload.ts";
import type { Announce, Uploads } from "../../uploads/index.ts";
import { announcementOf, fileOf, type Session, toUpload } from "../../uploads/index.ts";
import type { Attempt, JobQueue, Jobs } from "../queue/jobs.ts";
import type { CompletedFile } from "./completed-file.ts";

const QUEUE = {
  version: 1,
  retryDelays: [SECOND, 5 * SECOND, 30 * SECOND, 5 * MINUTE, HOUR],
  concurrency: 2,
};

/** One step that learns something from a completed upload, such as its thumbnail or its SHA-256. */
export interface Processor {
  /** The name of the processor's job queue. */
  name: string;
  /** Called once on a node that runs jobs. */
  start?(): void;
  /** Whether the upload still needs this step. Every upload is tested, so the test must be cheap. */
  wants(session: Session): boolean;
  /** Reads the file and resolves to the results, if any. Throws only if another attempt may do better. */
  process(session: Session, object: CompletedFile, signal: AbortSignal): Promise<Findings | undefined>;
}

export interface ProcessingOptions {
  uploads: Uploads;
  jobs: Jobs;
  processors: readonly Processor[];
  /** Called when a processor has saved its results and another processor is still to run. */
  onFindings(session: Session): void;
  announce: Announce;
}

/** A deleted upload's id can be used again, so a job names the creation time too. */
type Job = Pick<Session, "id" | "createdAt" | "key" | "store" | "generation">;

interface Stage {
  processor: Processor;
  queue: JobQueue<Job>;
}

/**
 * Runs a completed upload through the processors in order, and then announces their results. Each processor
 * has its own queue, so that no thumbnail waits for a large file to be hashed.
 */
export class Processing {
  readonly #options: ProcessingOptions;
  readonly #stages: Stage[];

  constructor(options: ProcessingOptions) {
    this.#options = options;
    this.#stages = options.processors.map((processor) => ({
      processor,
      queue: options.jobs.queue(processor.name, QUEUE),
    }));
  }

  /** Starts running processing jobs on this node, until `jobs` closes. */
  start(): void {
    for (const [index, { processor, queue }] of this.#stages.entries()) {
      processor.start?.();
      queue.process((job, attempt) => this.#run(job, processor, this.#stages.slice(index + 1), attempt));
    }
  }

  /** Queues the first step that a completed upload needs, if any. Resolves once the job is durable. */
  async add(session: Session): Promise<void> {
    await enqueue(session, this.#stages);
  }

  async #run(job: Job, processor: Processor, later: Stage[], attempt: Attempt): Promise<void> {
    const { uploads, onFindings, announce } = this.#options;
    const session = await this.#process(job, processor, attempt.signal).catch((error) => {
      if (attempt.signal.aborted) throw error;
      const fields = { upload: job.id, job: processor.name, attempt: attempt.number, err: error };
      uploads.log.warn(fields, `processing ${attempt.last ? "gave up" : "will be tried again"}`);
      if (!attempt.last) throw error;
      // A processor that gives up must not hold back the results of the others.
      return this.#current(job);
    });
    if (!session) return;
    const more = await enqueue(session, later);
    if (Object.keys(session.findings).length === 0) return;
    if (more) onFindings(session);
    else await announce(announcementOf(toUpload(session), "processed", session.updatedAt), session);
  }

  /** Resolves to the session with its new findings, or to nothing if the upload has gone. */
  async #process(job: Job, processor: Processor, signal: AbortSignal): Promise<Session | undefined> {
    const { uploads } = this.#options;
    const session = await this.#current(job);
    if (!session || !processor.wants(session)) return session;
    const object: CompletedFile = {
      size: session.offset,
      read: (range) => uploads.files.readFile(fileOf(session), range),
    };
    // Checked before and after reading: another upload may overwrite the key, and this owner must learn
    // nothing of that upload's content.
    const isOurs = (): Promise<boolean> => uploads.files.isPublishedBy(session);
    if (await isOurs()) {
      const findings = await processor.process(session, object, signal);
      if (!findings) return session;
      if (await isOurs()) {
        return uploads.annotate(session, findings).catch((error) => {
          if (!hasCode(error, "not_found")) throw error;
          return this.#dropThumbnail(job);
        });
      }
    }
    if (!session.findings.thumbnail) await this.#dropThumbnail(job);
    return this.#current(job);
  }

  /**
   * The job's session. If the upload has gone, resolves to undefined and deletes a thumbnail that has no
   * file.
   */
  async #current(job: Job): Promise<Session | undefined> {
    const { catalog, files } = this.#options.uploads;
    const session = await catalog.find(job.id);
    if (session?.createdAt === job.createdAt && !session.deleted) return session;
    // When only the session has expired, the file and its thumbnail stay.
    const kept = session?.createdAt !== job.createdAt && (await files.exists(fileOf(job)));
    return kept ? undefined : this.#dropThumbnail(job);
  }

  /**
   * Deletes a thumbnail that this attempt, or a crashed one, stored after its file was deleted or replaced.
   */
  async #dropThumbnail(job: Job): Promise<undefined> {
    await this.#options.uploads.files.variants.deleteAllOf(fileOf(job));
    return undefined;
  }
}

/** Queues an upload for the first stage that wants it. Resolves to false if no stage does. */
async function enqueue(session: Session, stages: Stage[]): Promise<boolean> {
  const { id, createdAt, key, store, generation } = session;
  const stage = stages.find(({ processor }) => processor.wants(session));
  await stage?.queue.add(`${id}-${createdAt}`, { id, createdAt, key, store, generation });
  return stage !== undefined;
}
