/** Whether a file passes a filter in the form of an input's `accept` attribute. */
export function accepts(filter: string | null, { name = "", type }: Blob & { name?: string }): boolean {
  const rules = (filter ?? "").toLowerCase().match(/[^\s,]+/g);
  const essence = type.replace(/;.*/, "");
  const types = [essence, essence.replace(/\/.*/, "/*"), "*/*"];
  return (
    rules?.some((rule) => (rule[0] === "." ? name.toLowerCase().endsWith(rule) : types.includes(rule))) ??
    true
  );
}

/** The files of a drop, and those inside its folders. Must be called while the event is being handled. */
export function droppedFiles({ files, items }: DataTransfer): FileList | Promise<File[]> {
  const entries = Array.from(items ?? [], (item) => item.webkitGetAsEntry?.()).filter((entry) => !!entry);
  return entries.some((entry) => entry.isDirectory) ? filesIn(entries) : files;
}

async function filesIn(entries: FileSystemEntry[]): Promise<File[]> {
  const found = await Promise.all(entries.map((entry) => walk(entry).catch(() => [unreadable(entry)])));
  return found.flat();
}

async function walk(entry: FileSystemEntry): Promise<File[]> {
  if (entry.isFile) {
    const file = await new Promise<File>((resolve, reject) =>
      (entry as FileSystemFileEntry).file(resolve, reject),
    );
    return [Object.assign(file, { meta: { relativePath: entry.fullPath.slice(1) } })];
  }
  const reader = (entry as FileSystemDirectoryEntry).createReader();
  const children: FileSystemEntry[] = [];
  for (;;) {
    // A folder's entries come a hundred at a time.
    const batch = await new Promise<FileSystemEntry[]>((resolve, reject) =>
      reader.readEntries(resolve, reject),
    );
    if (batch.length === 0) return filesIn(children);
    children.push(...batch);
  }
}

const UNREADABLE = new WeakSet<Blob>();

/** A stand-in, so that the page gets an `error` event that names the entry. */
function unreadable({ name }: FileSystemEntry): File {
  const file = new File([], name);
  UNREADABLE.add(file);
  return file;
}

export function isUnreadable(file: Blob): boolean {
  return UNREADABLE.has(file);
}
