import { ignore } from "../../base/waiting.ts";
import { PartwayError, type Upload, type Watch } from "../../client/index.ts";
import { hasCode } from "../../protocol/errors.ts";
import { isEnded } from "../../protocol/upload.ts";
import type { Phrase } from "../texts/translator.ts";
import type { Entry } from "./entry.ts";
import { explain } from "./file-info.ts";

/** How long to wait for a thumbnail. The gateway never says that a file will not get one. */
const THUMBNAIL_TIMEOUT = 5 * 60_000;

/** The failures that the same file would meet again. */
const HOPELESS = [
  "file_too_large",
  "type_not_allowed",
  "refused",
  "infected",
  "forbidden",
  "invalid_request",
];

/** Shows a stored file and, once there is one, its thumbnail. Dismissing never deletes it: a grant may forbid that. */
export function finish(entry: Entry, completed: Upload, note?: Phrase): void {
  const { session, record, owner } = entry;
  const { id, name, type, size } = completed;
  const isNews = record.state !== "completed";
  const changes = { state: "completed", upload: completed, uploadId: id, handle: undefined } as const;
  if (entry.nextStage(isNews ? changes : undefined).aborted) return;
  if (record.hidden) {
    entry.remove();
    return;
  }
  const actions = { dismiss: () => entry.remove(!owner.isControl()) };
  const show = (upload: Upload): void =>
    entry.show({ name, type, size, state: "completed", upload, note, actions });
  session.tab.files.delete(record.id);
  show(completed);
  if (isNews) owner.announce("completed", completed);
  // The file before is replaced only now, so that it stays if this one is refused.
  if (isNews && session.options().maxFiles === 1) {
    for (const other of owner.entries) if (other !== entry && other.listed) discard(other);
  }
  if (session.grant.read === false || !/^(image|video)\//.test(type)) return;

  // Watching only what is on show lets a folder of thousands cost a screenful of watches.
  entry.whileViewed(() => {
    if (entry.info.upload !== completed) return ignore;
    const watch = session.client.watch({ id });
    const timer = setTimeout(() => watch.close(), THUMBNAIL_TIMEOUT);
    watch.on("update", (upload) => {
      if (!upload.thumbnail) return;
      watch.close();
      show({ ...upload });
      // An `img` cannot send a token, and a thumbnail is small enough to pass through a Blob.
      const thumbnail = session.client
        .request("GET", `v1/uploads/${id}/thumbnail`)
        .then((answer) => answer.blob());
      thumbnail.then((picture) => entry.setPicture(picture), ignore);
    });
    return () => {
      clearTimeout(timer);
      watch.close();
    };
  });
}

/** Shows a file that failed or was cancelled. */
export function stop(entry: Entry, error: PartwayError, note = explain(error)): void {
  const { record, session, owner } = entry;
  const { code, message } = error;
  const isNews = record.state !== "failed";
  const state = code === "cancelled" ? "cancelled" : "failed";
  if (code === "type_not_allowed") note.kinds ??= `${session.grant.types ?? ""}`;
  const forgotten = state === "cancelled" && { key: "", uploadId: undefined, stored: 0, paused: false };
  if (entry.nextStage({ state, failure: { code, message, note }, ...forgotten }).aborted) return;
  if (record.hidden) entry.remove();
  const again = HOPELESS.includes(code) ? {} : entry.again(code === "file_unreadable");
  const actions = { ...again, dismiss: () => discard(entry) };
  entry.show({ state, actions, ...(state === "failed" && { error, note }) });
  if (entry.listed && state === "failed" && isNews) owner.announce("failed", { name: record.name, error });
}

/** The row says "Cancelled" only once the gateway has. Until then the record keeps the wish, over a refresh too. */
export async function cancel(entry: Entry): Promise<void> {
  const { record, session } = entry;
  const stage = entry.nextStage({ state: "cancelling" });
  const stopped = entry.task?.cancel();
  if (!entry.begun) return stop(entry, cancelled());
  const isOffline = session.tab.window.navigator.onLine === false;
  entry.show({
    state: "cancelling",
    note: { text: isOffline ? "note.offline" : "note.cancelling" },
    actions: { dismiss: () => discard(entry) },
  });
  try {
    await stopped;
    const upload = await session.client.cancel(record, { token: session.tokenOf(record) });
    if (stage.aborted) return;
    if (!upload) return stop(entry, cancelled());
    if (upload.state === "completed") return finish(entry, upload, { text: "note.tooLate" });
    const next = entry.nextStage({ state: "unfinished", uploadId: upload.id });
    entry.show({ state: "finishing", note: { text: "note.tooLate" }, actions: {} });
    follow(entry, next, ignore).on("error", (error) => next.aborted || stop(entry, error));
  } catch (error) {
    if (!stage.aborted) stop(entry, error as PartwayError);
  }
}

/** Takes a file out of the list, and cancels what the gateway has of it unless that is the whole file. */
export function discard(entry: Entry): void {
  const { state, key, uploadId, fileName } = entry.record;
  const isOpen = state === "unfinished" || state === "cancelling" || (state === "failed" && !!uploadId);
  if (isOpen && !fileName) entry.info.actions.cancel?.();
  const mustCancel = isOpen && !!(key || entry.task);
  entry.remove(mustCancel);
  if (mustCancel) void cancel(entry);
}

/** Watches an entry's upload for the rest of a stage, and ends the entry as the upload ends. */
export function follow(
  entry: Entry,
  stage: AbortSignal,
  onUnfinished: (upload: Upload) => void,
  onStopped = (error: PartwayError) => stop(entry, error),
): Watch {
  const watch = entry.session.client.watch({ id: entry.record.uploadId });
  stage.addEventListener("abort", () => watch.close());
  return watch.on("update", (upload) => {
    const { state, error } = upload;
    if (state === "completed") finish(entry, upload);
    else if (!isEnded(state)) onUnfinished(upload);
    else if (state === "failed") onStopped(new PartwayError(error?.code ?? "internal", error?.message ?? ""));
    else onStopped(new PartwayError(state, `The upload has ended: ${state}.`));
  });
}

/**
 * Brings back a finished file, unless the app has taken it: its form was sent, or is a control's, and the backend
 * has confirmed it. Where nobody confirms or the gateway cannot be asked, sending the form is enough.
 */
export function restoreFinished(entry: Entry, before: Upload): Promise<unknown> | undefined {
  const { session, record, owner } = entry;
  const { submitted } = record;
  const mayAsk = session.grant.read !== false;
  if (submitted && !(before.confirmBy && mayAsk)) return void entry.remove();
  if (!submitted) finish(entry, before);
  if (!mayAsk) return undefined;
  const asked = session.lookUp(async () => {
    if (!owner.entries.has(entry)) return;
    const watch = session.client.watch({ id: before.id });
    // A file leaves the value only when the gateway says that it is gone, not when it cannot be asked.
    const [upload] = await watch.ready.catch((error) => (hasCode(error, "not_found") ? [] : [before]));
    watch.close();
    if (record.hidden || !owner.entries.has(entry)) return;
    if (upload?.state !== "completed") {
      return submitted
        ? entry.remove()
        : stop(entry, new PartwayError("not_found", "The file has been deleted."));
    }
    if ((submitted ?? owner.isControl()) && before.confirmBy && !upload.confirmBy) entry.remove();
    else if (submitted) finish(entry, before);
  });
  return submitted ? asked : undefined;
}

function cancelled(): PartwayError {
  return new PartwayError("cancelled", "The upload was cancelled.");
}
