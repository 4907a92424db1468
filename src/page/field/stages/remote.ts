import { Speedometer } from "../../../base/progress.ts";
import { ignore } from "../../../base/waiting.ts";
import { toPartwayError } from "../../../client/failures.ts";
import { errorOfEnded } from "../../../client/import-task.ts";
import type { PartwayError } from "../../../client/index.ts";
import { isEnded, type Upload } from "../../../protocol/upload.ts";
import type { Phrase } from "../../texts/translator.ts";
import type { FieldContext } from "../context.ts";
import type { Entry, FileInfo } from "../entry.ts";
import type { SavedFile } from "../saved-list.ts";
import { NO_PROGRESS } from "../summary.ts";
import { finishedInfo, showFinished } from "./finished.ts";
import { explain, showStopped } from "./stopped.ts";

/** Has the gateway fetch `url`, and follows that in `entry`. */
export function importUrl(context: FieldContext, entry: Entry, url: string, name: string | undefined): void {
  const stageSignal = entry.nextStage();
  const options = context.options();
  const actions = { retry: () => importUrl(context, entry, url, name) };
  const file = { name: name ?? url, size: null };
  const refusal = context.refuseAnother(entry);
  if (refusal) {
    showStopped(context, entry, { ...file, ...refusal, actions });
    return;
  }
  const job = context.client.import(url, { name, meta: options.meta });
  entry.show({ ...file, state: "importing", progress: NO_PROGRESS, actions: { cancel: () => job.cancel() } });
  job.on("update", ({ id }) => stageSignal.aborted || showRemote(context, entry, id, { actions }));
  job.done.catch((error) => stageSignal.aborted || showStopped(context, entry, { ...file, error, actions }));
}

interface Origin {
  /** The retry action of an import that this page began. */
  actions?: FileInfo["actions"];
  /** What the page knew of the upload before the refresh. */
  saved?: SavedFile;
  /** Takes over if the upload lacks bytes that only this page could have sent. */
  whenAbandoned?(): void;
}

/** Shows an upload by watching it at the gateway: an import, or a file from before the refresh. */
export function showRemote(context: FieldContext, entry: Entry, id: string, origin: Origin): void {
  const { actions, saved, whenAbandoned } = origin;
  const stageSignal = entry.nextStage();
  const speedometer = new Speedometer();
  const wasFinished = saved?.state === "completed" || saved?.name === "";
  const cancel = (): Promise<unknown> =>
    context.api.cancel(id).catch((error) => showNote(explain(toPartwayError(error))));
  const showNote = (note: Phrase): unknown => stageSignal.aborted || entry.show({ ...entry.info, note });

  function receive(upload: Upload): void {
    const { name, type, offset, size, state } = upload;
    if (state === "completed") {
      if (saved && belongsToRecord(saved, upload)) {
        entry.remove();
      } else {
        const isNews = entry.listed && entry.info.state !== "completed";
        showFinished(context, entry, upload);
        if (isNews) context.announce("completed", entry);
      }
    } else if (isEnded(state)) {
      stop(errorOfEnded(upload));
    } else if (state === "uploading" && whenAbandoned) {
      whenAbandoned();
    } else {
      const progress = { received: offset, stored: offset, size, ...speedometer.read(offset, size) };
      entry.show({
        id,
        name,
        type,
        size,
        progress,
        state: whenAbandoned ? "finishing" : "importing",
        actions: { cancel },
      });
    }
  }

  function stop(error: PartwayError): void {
    if (stageSignal.aborted) return;
    if (!entry.listed || entry.info.state === "completed") entry.remove();
    else showStopped(context, entry, { ...entry.info, note: undefined, error, actions });
  }

  entry.currentId = () => id;
  if (saved) showSaved(entry, saved, cancel);
  const lookUp = (): Promise<unknown> => {
    const watch = context.client.watch({ id }).on("update", receive);
    // A finished file leaves the value only when the gateway says that it is gone, not when it cannot be asked.
    watch.on("error", (error) => (wasFinished && error.code !== "not_found") || stop(error));
    stageSignal.addEventListener("abort", () => watch.close());
    if (stageSignal.aborted) watch.close();
    return watch.ready;
  };
  context.lookups.run(stageSignal, lookUp).catch(ignore);
}

/** Shows what is known before the gateway answers. A file that may have left with its form stays unlisted. */
function showSaved(entry: Entry, saved: SavedFile, cancel: () => unknown): void {
  const { id, name, type, size, state, submitted = false, unconfirmed = false } = saved;
  const file = { id, name, type, size };
  const info = state === "completed" ? finishedInfo(entry, file) : { ...file, state, actions: { cancel } };
  Object.assign(entry, { submitted, unconfirmed, info });
  if (name && !submitted) entry.show(info);
}

/** Whether the app has taken the file: its backend has confirmed it or, where none confirms, its form was sent. */
function belongsToRecord({ submitted, unconfirmed }: SavedFile, upload: Upload): boolean {
  return !!(submitted || unconfirmed) && !("confirmBy" in upload);
}
