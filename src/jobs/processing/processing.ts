import { hasCode } from "../../protocol/errors.ts";
import type { Findings } from "../../protocol/upload.ts";
import { announcementOf } from "../../uploads/announcement.ts";
import type { Announce } from "../../uploads/chores.ts";
import { HOUR, MINUTE, SECOND } from "../../uploads/durations.ts";
import { thumbnailKey } from "../../uploads/keys.ts";
import { isObjectOf } from "../../uploads/publish.ts";
import { type Session, toUpload } from "../../uploads/session.ts";
import type { Uploads } from "../../uploads/uploads.ts";
import type { Attempt, Jobs, Queue } from "../queue/jobs.ts";
import type { Published } from "./published.ts";

const QUEUE = {
  version: 1,
  retryDelays: [SECOND, 5 * SECOND, 30 * SECOND, 5 * MINUTE, HOUR],
  concurrency: 2,
};

/** One way to find something out about a completed upload. */
export interface Examiner {
  /** Of its queue. */
  name: string;
  /** Called once on a node that runs jobs. */
  start?(): void;
  /** Whether there may be something left to find. It is asked of every upload, so it must be cheap. */
  wants(session: Session): boolean;
  /** Throws only if another attempt may do better. */
  examine(session: Session, object: Published, signal: AbortSignal): Promise<Findings | undefined>;
}

export interface ProcessingOptions {
  uploads: Uploads;
  jobs: Jobs;
  examiners: readonly Examiner[];
  /** Tells watchers of findings that more may follow. */
  onFindings(session: Session): void;
  announce: Announce;
}

/** A deleted upload's id can be used again, so a job names the creation time too. */
type Job = Pick<Session, "id" | "createdAt" | "key">;

interface Stage {
  examiner: Examiner;
  queue: Queue<Job>;
}

/**
 * Passes a completed upload from one examiner to the next, and announces what they found. Each has its
 * own queue, so that no thumbnail waits for a large file to be hashed.
 */
export class Processing {
  readonly #options: ProcessingOptions;
  readonly #stages: Stage[];

  constructor(options: ProcessingOptions) {
    this.#options = options;
    this.#stages = options.examiners.map((examiner) => ({
      examiner,
      queue: options.jobs.queue(examiner.name, QUEUE),
    }));
  }

  /** Runs jobs on this node too, until `jobs` closes. */
  start(): void {
    for (const [index, { examiner, queue }] of this.#stages.entries()) {
      examiner.start?.();
      queue.process((job, attempt) => this.#run(job, examiner, this.#stages.slice(index + 1), attempt));
    }
  }

  /** Resolves once the work that a completed upload needs, if any, will outlive this node. */
  async add(session: Session): Promise<void> {
    await enqueue(session, this.#stages);
  }

  async #run(job: Job, examiner: Examiner, later: Stage[], attempt: Attempt): Promise<void> {
    const { uploads, onFindings, announce } = this.#options;
    const session = await this.#examine(job, examiner, attempt.signal).catch((error) => {
      if (attempt.signal.aborted) throw error;
      const fields = { upload: job.id, job: examiner.name, attempt: attempt.number, err: error };
      uploads.context.log.warn(fields, `processing ${attempt.last ? "gave up" : "will be tried again"}`);
      if (!attempt.last) throw error;
      // One examiner that gives up must not hold back what the others find.
      return this.#current(job);
    });
    if (!session) return;
    const more = await enqueue(session, later);
    if (Object.keys(session.findings).length === 0) return;
    if (more) onFindings(session);
    else await announce(announcementOf(toUpload(session), "processed", session.updatedAt), session);
  }

  /** Resolves to the session with its new findings, or to nothing if the upload has gone. */
  async #examine(job: Job, examiner: Examiner, signal: AbortSignal): Promise<Session | undefined> {
    const { uploads } = this.#options;
    const { objects } = uploads.context;
    const session = await this.#current(job);
    if (!session || !examiner.wants(session)) return session;
    const object: Published = { size: session.offset, read: (range) => objects.read(job.key, range) };
    // Asked again afterwards: another upload may take the key, and its content is not for this owner.
    const isOurs = async (): Promise<boolean> => isObjectOf(session, await objects.stat(job.key));
    if (await isOurs()) {
      const findings = await examiner.examine(session, object, signal);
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

  async #current(job: Job): Promise<Session | undefined> {
    const { sessions, objects } = this.#options.uploads.context;
    const session = await sessions.get(job.id);
    if (session?.createdAt === job.createdAt && !session.deleted) return session;
    // A record that has merely run out leaves its object, and the thumbnail beside it.
    const kept = !session?.deleted && (await objects.stat(job.key))?.label?.uploadId === job.id;
    return kept ? undefined : this.#dropThumbnail(job);
  }

  /** A deletion removes only a thumbnail on record. This attempt, or one that died, may have stored another. */
  async #dropThumbnail(job: Job): Promise<undefined> {
    await this.#options.uploads.context.objects.delete([thumbnailKey(job)]);
    return undefined;
  }
}

/** Hands an upload to the first stage that wants it. False if none does. */
async function enqueue(session: Session, stages: Stage[]): Promise<boolean> {
  const { id, createdAt, key } = session;
  const stage = stages.find(({ examiner }) => examiner.wants(session));
  await stage?.queue.add(`${id}-${createdAt}`, { id, createdAt, key });
  return stage !== undefined;
}
