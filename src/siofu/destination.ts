import { tmpdir } from "node:os";
import { resolve } from "node:path";
import { type Session, toUpload } from "../uploads/index.ts";
import { baseNameOf, type FileDescription } from "./file-handler.ts";
import { localUploads } from "./store/local-uploads.ts";
import { TargetPath } from "./store/target-path.ts";
import { cannotSave } from "./store/temp-file-store.ts";
import type { FileInfo, UploaderSettings } from "./types.ts";

const LATEST_MTIME = Date.UTC(2100, 0);

/**
 * Where one file is saved: in a folder, in a gateway's store, or nowhere. A destination also fills in the
 * fields of the app's `FileInfo` that say where the file is.
 */
export interface Destination {
  /** Whether the file is kept. If not, there is no `saved` event and nothing to resume. */
  readonly saves: boolean;
  prepare(): Promise<FileDescription>;
  opened?(session: Session): void;
  /** The bytes that earlier connections sent, if they can be read back. */
  stored?(session: Session): AsyncIterable<Uint8Array>;
  /** Gives the completed file its final name. */
  save?(session: Session): Promise<void>;
  /** Frees the name that was reserved for the file. */
  freeName?(): void;
}

/**
 * The description given to the local store. It omits the real name and metadata, so that the core's limits on
 * them do not apply to the app.
 */
const PLACEHOLDER_DESCRIPTION = { name: "file" };

/** A client's modification time as a Date, or the present if it is invalid or implausible. */
export function plausibleTime(input: unknown): Date {
  const usable = typeof input === "number" || typeof input === "string" || input instanceof Date;
  const time = usable ? new Date(input).getTime() : Number.NaN;
  return time >= 0 && time < LATEST_MTIME ? new Date(time) : new Date();
}

/** Chooses a file's destination. The settings are read at once, since an app may then change `dir`. */
export function destinationOf(id: string, file: FileInfo, settings: UploaderSettings): Destination {
  const dir = file.dir ?? settings.dir;
  if (settings.gateway) return inGateway(file);
  return dir ? inFolder(id, file, dir, settings) : nowhere(id);
}

function inFolder(
  id: string,
  file: FileInfo,
  dir: string,
  { mode, overwrite }: UploaderSettings,
): Destination {
  const local = localUploads();
  const target = new TargetPath(dir, file.name, overwrite);
  const onDisk = async (work: () => Promise<void>): Promise<void> => {
    await work().catch((error) => Promise.reject(cannotSave(error)));
    file.base = target.base;
    file.pathName = target.path;
  };
  return {
    saves: true,
    async prepare() {
      await onDisk(() =>
        local.prepare(id, { folder: resolve(dir), saves: true, mode }).then(() => target.reserve()),
      );
      return PLACEHOLDER_DESCRIPTION;
    },
    stored: (session) => local.stored(session),
    save: () => onDisk(async () => target.save(await local.seal(id, plausibleTime(file.mtime)))),
    freeName: () => target.free(),
  };
}

function nowhere(id: string): Destination {
  return {
    saves: false,
    async prepare() {
      await localUploads().prepare(id, { folder: tmpdir(), saves: false });
      return PLACEHOLDER_DESCRIPTION;
    },
  };
}

function inGateway(file: FileInfo): Destination {
  const { name, meta } = file;
  const describe = (session: Session): void => {
    Object.assign(file, { base: baseNameOf(session.key), pathName: session.key, upload: toUpload(session) });
  };
  return {
    saves: true,
    prepare: async () => ({ name, meta }),
    opened: describe,
    save: async (session) => describe(session),
  };
}
