import { ignore } from "../../../base/waiting.ts";
import type { Upload } from "../../../client/index.ts";
import type { Phrase } from "../../texts/translator.ts";
import type { FieldContext } from "../context.ts";
import type { Entry, FileInfo } from "../entry.ts";

/** How long to wait for a thumbnail. The gateway never says that a file will not get one. */
const THUMBNAIL_TIMEOUT = 5 * 60_000;

/** What an entry shows of a stored file. Dismissing never deletes it: a grant may forbid that. */
export function finishedInfo(
  entry: Entry,
  { id, name, type, size }: Pick<FileInfo, "id" | "name" | "type" | "size">,
): FileInfo {
  return { id, name, type, size, state: "completed", actions: { dismiss: () => entry.remove() } };
}

/** Shows a stored file in `entry` and, once there is one, its thumbnail. */
export function showFinished(context: FieldContext, entry: Entry, completed: Upload, note?: Phrase): void {
  const stageSignal = entry.nextStage();
  const { id, type } = completed;
  const show = (upload: Upload): void => entry.show({ ...finishedInfo(entry, upload), upload, note });
  entry.currentId = () => id;
  entry.unconfirmed = "confirmBy" in completed;
  show(completed);
  if (stageSignal.aborted || !/^(image|video)\//.test(type)) return;

  let hasThumbnail = false;
  // Watching only what is on show lets a folder of thousands cost a screenful of watches.
  entry.whileViewed(() => {
    if (hasThumbnail) return ignore;
    const watch = context.client.watch({ id });
    const timer = setTimeout(() => watch.close(), THUMBNAIL_TIMEOUT);
    watch.on("update", (upload) => {
      if (!upload.thumbnail) return;
      hasThumbnail = true;
      watch.close();
      // An `img` cannot send a token, and a thumbnail is small enough to pass through a Blob.
      void context.api
        .thumbnail(id)
        .catch(ignore)
        .then((thumbnail) => {
          if (thumbnail) entry.setPicture(thumbnail);
          show(upload);
        });
    });
    return () => {
      clearTimeout(timer);
      watch.close();
    };
  });
}
