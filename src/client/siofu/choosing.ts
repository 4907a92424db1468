import { fromDataTransfer, type OnUnreadable } from "../files/picked-files.ts";

/** The files of a drop, and those inside its folders. Call it during the event. */
export function droppedFiles(transfer: DataTransfer, onUnreadable: OnUnreadable): FileList | Promise<File[]> {
  if (!Array.from(transfer.items).some((item) => item.webkitGetAsEntry()?.isDirectory)) return transfer.files;
  return fromDataTransfer(transfer, onUnreadable).then((picked) =>
    picked.map(({ file, path }) => (path ? Object.assign(file, { meta: { relativePath: path } }) : file)),
  );
}
