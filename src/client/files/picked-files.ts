import { ignore } from "../../base/waiting.ts";
import { messageOf } from "../failures.ts";
import { acceptedKinds } from "./accept.ts";

/** A file that the user picked in a dialog, dropped or pasted. */
export interface PickedFile {
  file: File;
  /** Its path from the folder that was chosen, if one was. */
  path?: string;
  /** The browser's handle to the file, which lets the upload continue after a refresh. */
  handle?: FileSystemFileHandle;
}

/** Called for each file or folder that cannot be read. The other files are still returned. */
export type OnUnreadable = (path: string, why: string) => void;

interface Pickers {
  showOpenFilePicker?(options: { multiple: boolean; types?: object[] }): Promise<FileSystemFileHandle[]>;
  showDirectoryPicker?(): Promise<FileSystemDirectoryHandle>;
}

type DroppedItem = DataTransferItem & { getAsFileSystemHandle?(): Promise<FileSystemHandle | null> };

export function fromFiles(files: Iterable<File>): PickedFile[] {
  return Array.from(files, (file) => ({ file, path: file.webkitRelativePath || undefined }));
}

/** Opens the browser's dialog: the one that gives handles if there is one. Gives undefined if the user cancels. */
export async function pickFiles(
  what: "file" | "files" | "folder",
  accept = "",
  onUnreadable: OnUnreadable = ignore,
): Promise<PickedFile[] | undefined> {
  const pickers = window as Pickers;
  // The dialog wants each extension under a media type, and adds the extensions of any type that it knows.
  const kinds = acceptedKinds(accept).map((kind, index) =>
    kind.startsWith(".") ? [`application/x-${index}`, kind] : [kind, []],
  );
  const types = kinds.length > 0 ? [{ accept: Object.fromEntries(kinds) }] : undefined;
  try {
    const picked = await (what === "folder"
      ? pickers.showDirectoryPicker?.()
      : pickers.showOpenFilePicker?.({ multiple: what === "files", types }));
    if (picked) return await collectFiles([picked].flat(), "", onUnreadable);
  } catch (error) {
    // Any other failure means that this frame may not use that dialog.
    if (error instanceof DOMException && error.name === "AbortError") return undefined;
  }
  const input = Object.assign(document.createElement("input"), {
    type: "file",
    accept,
    hidden: true,
    multiple: what === "files",
    webkitdirectory: what === "folder",
  });
  // Safari sends no events to an input that is outside the document.
  document.body.append(input);
  const { type } = await new Promise<Event>((resolve) => {
    input.onchange = input.oncancel = resolve;
    input.click();
  });
  input.remove();
  return type === "change" ? fromFiles(input.files ?? []) : undefined;
}

/** The files of a drop or a paste. Call it during the event: the browser empties `transfer` afterwards. */
export async function fromDataTransfer(
  transfer: DataTransfer,
  onUnreadable: OnUnreadable,
): Promise<PickedFile[]> {
  const items = Array.from(transfer.items, async (item: DroppedItem): Promise<PickedFile[]> => {
    const file = item.getAsFile();
    const entry = item.webkitGetAsEntry();
    // Handles are only for files on disk, which have an entry, and for secure pages.
    const handle = entry && isSecureContext && (await item.getAsFileSystemHandle?.().catch(ignore));
    if (handle) return collectFiles([handle], "", onUnreadable);
    if (entry?.isDirectory) return collectFiles([entry], "", onUnreadable);
    return file ? [{ file }] : [];
  });
  return (await Promise.all(items)).flat();
}

/** Browsers have two interfaces to folders: handles, and the older entries. */
type FileOrFolder = FileSystemHandle | FileSystemEntry;

async function collectFiles(
  items: FileOrFolder[],
  folder: string,
  onUnreadable: OnUnreadable,
): Promise<PickedFile[]> {
  const found = items.map(async (item): Promise<PickedFile[]> => {
    const path = folder + item.name;
    try {
      const inside = await open(item);
      if (Array.isArray(inside)) {
        inside.sort((a, b) => a.name.localeCompare(b.name));
        return await collectFiles(inside, `${path}/`, onUnreadable);
      }
      const handle = "kind" in item ? (item as FileSystemFileHandle) : undefined;
      return [{ file: inside, path: folder ? path : undefined, handle }];
    } catch (error) {
      onUnreadable(path, messageOf(error));
      return [];
    }
  });
  return (await Promise.all(found)).flat();
}

/** Opens a file as a `File`, or lists a folder's children. */
async function open(item: FileOrFolder): Promise<File | FileOrFolder[]> {
  const children: FileOrFolder[] = [];
  if ("kind" in item) {
    if (item.kind === "file") return (item as FileSystemFileHandle).getFile();
    for await (const child of (item as FileSystemDirectoryHandle).values()) children.push(child);
    return children;
  }
  if (item.isFile)
    return new Promise((resolve, reject) => (item as FileSystemFileEntry).file(resolve, reject));
  const reader = (item as FileSystemDirectoryEntry).createReader();
  for (;;) {
    const batch = await new Promise<FileOrFolder[]>((resolve, reject) => reader.readEntries(resolve, reject));
    if (batch.length === 0) return children;
    children.push(...batch);
  }
}
