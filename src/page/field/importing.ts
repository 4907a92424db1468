import { Speedometer } from "../../base/progress.ts";
import type { PartwayError } from "../../client/index.ts";
import { hasCode } from "../../protocol/errors.ts";
import { follow, stop } from "./endings.ts";
import type { Entry } from "./entry.ts";
import { explain, type FileInfo } from "./file-info.ts";
import { refuseAnother } from "./sending.ts";

/** Has the gateway fetch `url`, and follows that in `entry`. The URL may hold a secret, so it is not saved. */
export function importUrl(entry: Entry, url: string, name: string | undefined): void {
  const { record, session } = entry;
  const shown = name ?? url.replace(/^([a-z]+:\/*)?[^/?#]*@/i, "$1").split(/[?#]/)[0];
  const stage = entry.nextStage({ state: "unfinished", name: shown, size: 0, uploadId: undefined });
  entry.again = () => ({ retry: () => importUrl(entry, url, name) });
  const refusal = refuseAnother(entry);
  if (refusal) {
    stop(entry, refusal.error, refusal.note);
    return;
  }
  const job = session.client.import(url, { name, meta: record.meta && JSON.parse(record.meta) });
  entry.show({ state: "connecting", actions: { cancel: job.cancel } });
  job.on("update", ({ id }) => stage.aborted || followImport(entry, id));
  job.done.catch((error: PartwayError) => {
    const isRefusal = hasCode(error, "invalid_request", "forbidden");
    if (!stage.aborted)
      stop(entry, error, explain(isRefusal ? { code: "import_failed", message: error.message } : error));
  });
}

export function followImport(entry: Entry, uploadId: string): void {
  const stage = entry.nextStage({ uploadId });
  const speedometer = new Speedometer();
  const show = (changes: Partial<FileInfo>): void => {
    if (!stage.aborted) entry.show({ ...entry.info, id: uploadId, actions: { cancel }, ...changes });
  };
  const cancel = (): Promise<unknown> =>
    entry.session.client
      .request("DELETE", `v1/uploads/${uploadId}`)
      .catch((error: PartwayError) => show({ note: explain(error) }));
  const { name } = entry.record;
  show({ name, state: "connecting" });
  const watch = follow(entry, stage, ({ name, type, offset, size }) => {
    const progress = { received: offset, stored: offset, size, ...speedometer.read(offset, size) };
    entry.record.name = name;
    show({ name, type, size, progress, state: "importing", note: undefined });
  });
  watch.on("error", (error) => stage.aborted || stop(entry, error));
  watch.on("connected", (connected) => {
    const progress = entry.info.progress && { ...entry.info.progress, rate: 0, timeLeft: null };
    if (!connected) show({ state: "reconnecting", note: { text: "note.reconnecting" }, progress });
    else if (progress && entry.info.state === "reconnecting")
      show({ state: "importing", note: undefined, progress });
  });
}
