import { ignore } from "../../base/waiting.ts";
import { type PartwayError, type PickedFile, pickFiles, type UploadTask } from "../../client/index.ts";
import { hasCode } from "../../protocol/errors.ts";
import type { Phrase } from "../texts/translator.ts";
import { cancel, finish, follow, stop } from "./endings.ts";
import type { Entry } from "./entry.ts";
import { type FileInfo, isLive } from "./file-info.ts";
import { type Refusal, refuseFile, tooManyFiles } from "./limits.ts";

const REDRAW_EVERY = 200;

type Handle = FileSystemFileHandle & { requestPermission?(options: { mode: "read" }): Promise<unknown> };

/** Checks a file against the field's limits, and uploads it in `entry` from where its record says. */
export function send(entry: Entry, { file, handle }: PickedFile): void {
  const { session, record } = entry;
  const { name, stored } = record;
  const options = session.options();
  const local = {
    fileName: file.name,
    size: file.size,
    modified: file.lastModified,
    handle: handle ?? record.handle,
  };
  // The gateway knows an upload by its type too, so that stays as it began.
  const type = record.key ? record.type : file.type;
  const stage = entry.nextStage({ ...local, type, state: "unfinished", paused: false, submitted: undefined });
  if (stage.aborted) return;
  session.tab.files.set(record.id, { file, keep: options.keepFiles });
  const refusal = refuseFile(file, options) ?? refuseAnother(entry);
  if (refusal) {
    stop(entry, refusal.error, refusal.note);
    return;
  }

  const task = session.client.upload(file, {
    name,
    type,
    meta: record.meta && JSON.parse(record.meta),
    token: session.tokenOf(record),
    scope: session.scope,
    memory: session.records.memoryOf(record, session.closing),
  });
  let started = false;
  let resumeNote: Phrase | undefined;
  let timer: ReturnType<typeof setTimeout> | undefined;

  function show(): void {
    clearTimeout(timer);
    timer = undefined;
    const { id = record.uploadId, state, progress } = task;
    if (stage.aborted || state === "completed" || state === "cancelled" || state === "failed") return;
    entry.begun ||= state !== "queued" && state !== "paused";
    if (state === "uploading" && !started && stored > 0 && task.resumedFrom === 0)
      resumeNote = { text: "note.restarted" };
    const note = holdUp(task) ?? resumeNote;
    const toggle = state === "paused" ? { resume: task.resume } : { pause: task.pause };
    // The gateway cannot cancel a file that still waits in another tab's queue.
    const leave = (): unknown => [entry.remove(), task.cancel()];
    const ending =
      note?.text === "note.otherTab" && !id ? { dismiss: leave } : { cancel: () => cancel(entry) };
    entry.show({
      id,
      state,
      note,
      // The bar would otherwise fall to nothing until the gateway has answered.
      progress: started ? progress : { ...progress, received: Math.min(stored, file.size) },
      actions: state === "finishing" ? ending : { ...toggle, ...ending },
    });
  }

  entry.task = task;
  entry.setPicture(file);
  task.on("state", show);
  task.on("resumed", (size) => {
    resumeNote = { text: "note.resumed", size };
  });
  task.on("progress", () => {
    started = true;
    timer ??= setTimeout(show, REDRAW_EVERY);
  });
  void task.done
    .then(
      (upload) => stage.aborted || finish(entry, upload, resumeNote),
      (error: PartwayError) => stage.aborted || stop(entry, error),
    )
    .finally(() => {
      if (entry.task === task) entry.task = undefined;
    });
  show();
}

/** Continues an upload if its file can still be read, and otherwise asks for it. `mayAsk` only during a click. */
export async function resume(entry: Entry, mayAsk = false): Promise<void> {
  const refusal = mayAsk && refuseAnother(entry);
  if (refusal) return stop(entry, refusal.error, refusal.note);
  const stage = entry.nextStage(mayAsk ? { state: "unfinished" } : undefined);
  const { record, session } = entry;
  showWaiting(entry, "queued", {});
  // A file that began with a token of its own must not go with the field's.
  const canSign = record.grant === undefined || session.options().uploadToken;
  const file = canSign && (await reopen(entry, mayAsk));
  if (stage.aborted) return;
  if (file && (mayAsk || !record.paused)) return send(entry, { file });
  const ask = (): Promise<void> => resume(entry, true);
  if (file) showWaiting(entry, "paused", { resume: ask });
  else if (record.handle && !mayAsk)
    showWaiting(entry, "interrupted", { allow: ask }, { text: "note.allow" });
  else askForFile(entry, record.name === record.fileName ? "note.chooseSame" : "note.chooseNamed");
  if (!record.uploadId || session.grant.read === false) return;
  // The gateway went on after the page had gone: it stored what it had received, and may have finished.
  const moved = ({ offset }: { offset: number }): void => {
    record.stored = offset;
    showWaiting(entry, entry.info.state, entry.info.actions, entry.info.note);
  };
  follow(entry, stage, moved, (error) => hasCode(error, "expired") || stop(entry, error));
}

/** The actions that send a stopped file again. A browser's `File` stays unreadable once the file on disk has changed. */
export function waysToResend(entry: Entry, unreadable: boolean): FileInfo["actions"] {
  const { session, record } = entry;
  if (!unreadable && session.tab.files.has(record.id)) return { retry: () => resume(entry, true) };
  return { choose: () => pickFiles("file").then((picked) => picked?.[0] && send(entry, picked[0])) };
}

/** Why the field has no room for `entry`. In a field for one file, a finished one makes way when the next finishes. */
export function refuseAnother(entry: Entry): Refusal | undefined {
  const { maxFiles } = entry.session.options();
  if (!maxFiles || entry.owner.entries.size <= maxFiles) return undefined;
  let count = 0;
  for (const other of entry.owner.entries) {
    const counts =
      other !== entry && other.listed && isLive(other.info) && (maxFiles > 1 || !other.info.upload);
    if (counts && ++count >= maxFiles) return tooManyFiles(maxFiles);
  }
  return undefined;
}

async function reopen({ record, session }: Entry, mayAsk: boolean): Promise<File | undefined> {
  if (record.size === 0)
    return new File([], record.fileName, { type: record.type, lastModified: record.modified });
  const kept = session.tab.files.get(record.id)?.file;
  // A file that was edited or moved, or that the browser has let go of, gives no byte.
  if ((await kept?.slice(0, 1).arrayBuffer().catch(ignore))?.byteLength) return kept;
  const handle: Handle | undefined = record.handle;
  if (mayAsk) await handle?.requestPermission?.({ mode: "read" }).catch(ignore);
  return handle?.getFile().catch(ignore);
}

function askForFile(entry: Entry, text: Phrase["text"]): void {
  const { fileName, paused } = entry.record;
  const choose = async (): Promise<void> => {
    const before = entry.info.state;
    const [picked] = (await pickFiles("file")) ?? [];
    if (!picked || entry.info.state !== before) return;
    // Resuming with a different file would discard the stored bytes.
    if (picked.file.name === fileName && !refuseFile(picked.file, entry.session.options()))
      send(entry, picked);
    else askForFile(entry, "note.wrongFile");
  };
  showWaiting(entry, paused ? "paused" : "interrupted", { choose }, { text, name: fileName });
}

function showWaiting(
  entry: Entry,
  state: FileInfo["state"],
  actions: FileInfo["actions"],
  note?: Phrase,
): void {
  const { stored, size } = entry.record;
  const progress = { received: stored, stored, size, rate: 0, timeLeft: null };
  entry.show({ state, note, progress, actions: { ...actions, cancel: () => cancel(entry) } });
}

/** Why a task is making no progress, if the user did not cause that. */
function holdUp({ state, reason }: UploadTask): Phrase | undefined {
  if (state === "offline") return { text: "note.offline" };
  if (state !== "waiting" && state !== "reconnecting") return undefined;
  if (hasCode(reason, "token_expired", "unauthorized")) return { text: "note.signIn" };
  if (hasCode(reason, "too_many_active")) return { text: "note.others" };
  if (hasCode(reason, "taken_over")) return { text: "note.otherTab" };
  return { text: hasCode(reason, "busy", "rate_limited") ? "note.busy" : "note.reconnecting" };
}
