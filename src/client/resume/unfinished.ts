import { ignore } from "../../base/waiting.ts";
import { PartwayError } from "../../protocol/errors.ts";
import type { Meta } from "../../protocol/upload.ts";
import type { TokenSource } from "../connection/token-cache.ts";
import type { UploadOptions, UploadTask } from "../upload/upload-task.ts";
import type { ResumeScope } from "./resume-key.ts";
import { BOOKMARK_MAX_AGE, type Bookmark } from "./resume-memory.ts";

/** An upload that an earlier page left behind. */
export interface UnfinishedUpload {
  /** The upload's id, if the gateway had answered. */
  id?: string;
  name: string;
  /** The file's own name, to ask the user for. */
  fileName: string;
  size: number;
  type: string;
  meta: Meta;
  /** Bytes that were stored when the page last heard. The gateway may hold more. */
  stored: number;
  /** Whether the user had paused it. */
  paused: boolean;
  /** Whether the browser kept a handle, so that `resume` may work without a file. */
  hasHandle: boolean;
  /** Whether `file` has the name and size of this upload's file. */
  matches(file: File): boolean;
  /**
   * Continues with `file`, or else through the handle; during a click the browser may ask for permission,
   * unless `ask` is false. Resolves to undefined if the file has to be chosen again.
   */
  resume(file?: File, options?: { ask?: boolean }): Promise<UploadTask | undefined>;
  /** Forgets the upload, and cancels it as soon as the gateway can be reached. */
  discard(): Promise<void>;
  bookmark: Bookmark;
}

export interface UnfinishedOptions {
  /** Lists the uploads that were given this `scope`. Default: those that were given none. */
  scope?: string;
  /** Supplies the token of each upload that began with one of its own. Such an upload cannot resume without. */
  token?: (upload: UnfinishedUpload) => string | Promise<string>;
}

export interface ClientActions {
  upload(file: File, options: UploadOptions): UploadTask;
  cancel(key: string, token?: TokenSource): Promise<unknown>;
}

type Ask = (options: { mode: "read" }) => Promise<PermissionState>;
type Handle = FileSystemFileHandle & { queryPermission?: Ask; requestPermission?: Ask };

/** This user's bookmarks at this gateway that no upload of this client is using, oldest first. */
export async function listUnfinished(
  resumeScope: ResumeScope,
  actions: ClientActions,
  options: UnfinishedOptions,
): Promise<UnfinishedUpload[]> {
  const scope = await resumeScope.scope(options.scope);
  const found: Bookmark[] = [];
  for (const bookmark of (await resumeScope.memory.list().catch(ignore)) ?? []) {
    if (Date.now() - bookmark.savedAt > BOOKMARK_MAX_AGE)
      await resumeScope.memory.delete(bookmark.id).catch(ignore);
    else if (bookmark.scope === scope && !resumeScope.inUse.has(bookmark.id)) found.push(bookmark);
  }
  return found
    .sort((a, b) => a.savedAt - b.savedAt)
    .map((bookmark) => toUnfinishedUpload(bookmark, resumeScope, actions, options));
}

function toUnfinishedUpload(
  bookmark: Bookmark,
  resumeScope: ResumeScope,
  actions: ClientActions,
  { scope, token: tokenOf }: UnfinishedOptions,
): UnfinishedUpload {
  const { name, fileName, size, type, stored, paused, handle, fingerprint } = bookmark;
  const meta: Meta | undefined = bookmark.meta && JSON.parse(bookmark.meta);
  const matches = (file: File): boolean => file.name === fileName && file.size === size;
  const hasOwnToken = bookmark.grant !== undefined;
  const token = hasOwnToken && tokenOf ? () => tokenOf(entry) : undefined;
  const discard = async (): Promise<void> => {
    actions.cancel(bookmark.key, token).catch(ignore);
    await resumeScope.memory.delete(bookmark.id).catch(ignore);
  };
  const entry: UnfinishedUpload = {
    id: bookmark.uploadId,
    name,
    fileName,
    size,
    type,
    meta: meta ?? {},
    stored,
    paused,
    hasHandle: handle !== undefined,
    matches,
    discard,
    bookmark,
    async resume(chosen, { ask = true } = {}) {
      if (hasOwnToken && !token) {
        throw new PartwayError(
          "invalid_request",
          "This upload has a token of its own. Give unfinished() a token function.",
        );
      }
      const file = chosen ?? (handle && (await readHandle(handle, ask).catch(ignore)));
      if (!file) return undefined;
      // A different file gets a bookmark of its own, so the old bookmark would otherwise be listed for ever.
      if (!matches(file)) await discard();
      return actions.upload(file, {
        name,
        meta,
        fingerprint,
        scope,
        token,
        handle: chosen ? undefined : handle,
      });
    },
  };
  return entry;
}

async function readHandle(handle: Handle, ask: boolean): Promise<File> {
  if (ask && (await handle.queryPermission?.({ mode: "read" })) === "prompt") {
    await handle.requestPermission?.({ mode: "read" });
  }
  return handle.getFile();
}
