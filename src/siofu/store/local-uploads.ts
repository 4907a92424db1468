import { access, constants } from "node:fs/promises";
import { authenticateAnonymously } from "../../access/authenticate.ts";
import { makeFolder } from "../../base/fs/durable.ts";
import { silentLog } from "../../base/log.ts";
import { MiB } from "../../base/sizes.ts";
import { MemorySessions } from "../../sessions/memory.ts";
import { UploadAdmission } from "../../transports/admission.ts";
import { Gate } from "../../transports/gate.ts";
import type { Services } from "../../transports/services.ts";
import type { Session } from "../../uploads/index.ts";
import { segmentKey, Uploads } from "../../uploads/index.ts";
import { cannotSave, TempFileStore } from "./temp-file-store.ts";
import { removeStaleTempFiles, TempFiles, type TempLocation } from "./temp-files.ts";

/** Parts are small, to keep little in memory. Unlike S3, a disk has no minimum part size. */
const PART_SIZE = 2 * MiB;
const FOLDERS_REMEMBERED = 10_000;

let shared: LocalUploads | undefined;

/**
 * The store shared by every SocketIOFileUpload that has no gateway. Apps make an uploader for each
 * connection, so one store for the process lets uploads outlive their connections and share a memory budget.
 * It holds no lock and runs no timer while idle.
 */
export function localUploads(): LocalUploads {
  shared ??= new LocalUploads();
  return shared;
}

/** A private upload core that keeps sessions in memory and bytes in hidden files in the target folder. */
class LocalUploads implements Services {
  readonly log = silentLog;
  /** Open to all: the app has already let the socket in. */
  readonly gate = new Gate({
    authenticate: authenticateAnonymously({ loopback: false }),
    anonymous: true,
    loopback: false,
    allowedOrigins: ["*"],
    connectionRate: 0,
    openRate: 0,
  });
  readonly #sessions = new MemorySessions();
  readonly #store = new TempFileStore(this.#sessions);
  readonly #cleanedFolders = new Set<string>();
  readonly uploads = new Uploads({
    objects: this.#store,
    sessions: this.#sessions,
    policy: { keyTemplate: "{id}", ownerNotes: false, partSize: PART_SIZE },
  });
  readonly admission = new UploadAdmission(this.uploads, this.gate);

  /** Prepares the folder for an upload. Bytes from an earlier connection are moved there, or else dropped. */
  async prepare(id: string, location: TempLocation): Promise<void> {
    if (location.saves) {
      await makeFolder(location.folder);
      await access(location.folder, constants.W_OK);
    }
    this.#removeStaleFilesOnce(location.folder);
    const files = this.#store.filesById.get(id);
    if (files && (await this.#carryOver(files, location))) return;
    await this.drop(id);
    this.#store.filesById.set(id, new TempFiles(location));
  }

  /** The bytes that earlier connections have stored. */
  async *stored({ id, offset, partCount, partSize, state }: Session): AsyncGenerator<Uint8Array> {
    const inParts = state === "completed" ? offset : Math.min(offset, partCount * partSize);
    const segments = await this.#sessions.segments(id);
    try {
      yield* await this.#store.read(id, { start: 0, end: inParts });
      for (const segment of segments) yield* await this.#store.read(segmentKey(id, segment));
    } catch (error) {
      throw cannotSave(error);
    }
  }

  /** Sets a completed file's mode and time, syncs it, and returns its temporary path. */
  seal(id: string, mtime: Date): Promise<string> {
    const files = this.#store.filesById.get(id);
    if (!files) throw new Error("The upload's temporary files are gone.");
    return files.exclusively(() => files.seal(id, mtime));
  }

  /** Deletes an upload's session and temporary files, so that its id is free again. */
  async drop(id: string): Promise<void> {
    const session = await this.#sessions.get(id);
    if (session) {
      // An owner's deletion would first write a note into the app's folder, in case it races with a confirmation.
      const caller = { owner: session.owner, admin: true };
      // `remove` waits for the upload's cleanup, which must not run against a later upload of this id.
      await this.uploads
        .cancel(caller, id)
        .then(() => this.uploads.remove(caller, id))
        .catch(() => {});
    }
    const files = this.#store.filesById.get(id);
    this.#sessions.records.delete(id);
    this.#store.filesById.delete(id);
    await files?.exclusively(() => Promise.allSettled(files.keys.map((key) => files.delete(key))));
  }

  /**
   * Moves an earlier connection's files to a new location, and returns whether that worked. Both locations
   * must save the file, or the app could not be shown its earlier bytes.
   */
  async #carryOver(files: TempFiles, location: TempLocation): Promise<boolean> {
    if (!files.location.saves || !location.saves) return false;
    return files
      .exclusively(() => files.moveTo(location))
      .then(
        () => true,
        () => false,
      );
  }

  #removeStaleFilesOnce(folder: string): void {
    if (this.#cleanedFolders.has(folder)) return;
    if (this.#cleanedFolders.size === FOLDERS_REMEMBERED) this.#cleanedFolders.clear();
    this.#cleanedFolders.add(folder);
    removeStaleTempFiles(folder).catch(() => {});
  }
}
