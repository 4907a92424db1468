import type { Choice } from "../../../client/choices.ts";
import type { UnfinishedUpload } from "../../../client/index.ts";
import { ignore } from "../../../client/waiting.ts";
import type { Desk } from "../desk.ts";
import { legible } from "../format.ts";
import type { Row } from "../row.ts";
import { showSending } from "./sending.ts";

/** An upload from before the refresh. It continues by itself if it can, and otherwise asks for its file. */
export function showUnfinished(desk: Desk, row: Row, entry: UnfinishedUpload): void {
  const { name, fileName, type, size, stored, paused } = entry;
  const turn = row.begin();
  const wanted = name === fileName ? "the same file" : `“${legible(fileName)}”`;
  let resuming = false;

  function show(note: string | undefined, byHandle: boolean): void {
    row.show({
      name,
      type,
      note,
      tone: "idle",
      status: paused ? "Paused" : "Interrupted",
      progress: { received: stored, stored, size, rate: 0, timeLeft: null },
      file: { matches: ({ file, path = "" }) => entry.matches(file) && (!path || name.endsWith(path)), take },
      actions: {
        ...(byHandle ? { resume: () => resume(undefined, true) } : { choose: () => desk.askForFile(take) }),
        cancel: () => entry.discard().then(() => row.remove()),
      },
    });
  }

  function take(choice: Choice): void {
    // The client would drop the stored bytes for whatever file it is given.
    if (choice.file.name === fileName) void resume(choice, true);
    else show(`That is another file. Choose “${legible(fileName)}” to continue.`, false);
  }

  async function resume(choice: Choice | undefined, clicked: boolean): Promise<void> {
    if (resuming) return;
    resuming = true;
    const task = await entry.resume(choice?.file).catch(ignore);
    resuming = false;
    if (turn.aborted) return void task?.pause();
    // Until a click, the browser may only be waiting to ask for permission.
    if (!task) return clicked ? askForFile() : show("Resume to let the browser read the file again.", true);
    showSending(desk, row, task, { type, stored, choice, again: () => entry.resume(choice?.file) });
  }

  function askForFile(): void {
    show(`Choose ${wanted} again to continue from here.`, false);
  }

  if (!entry.hasHandle) askForFile();
  else if (paused) show(undefined, true);
  else void resume(undefined, false);
}
