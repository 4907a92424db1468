import type { FileBytes } from "./file-bytes.ts";
import type { Container } from "./format.ts";
import { OFFICE_TYPES } from "./zip.ts";

const COMPOUND_FILE = "application/x-cfb";

/** The type that each top-level stream stands for, by the stream's name in lower case. */
const BY_STREAM = new Map([
  ["worddocument", "application/msword"],
  ["workbook", "application/vnd.ms-excel"],
  ["book", "application/vnd.ms-excel"],
  ["powerpoint document", "application/vnd.ms-powerpoint"],
  ["visiodocument", "application/vnd.visio"],
  ["__properties_version1.0", "application/vnd.ms-outlook"],
]);

const ALL_TYPES = [...BY_STREAM.values(), ...OFFICE_TYPES];

const ENTRY_SIZE = 128;
const NO_ENTRY = 0xffffffff;
/** Sector numbers from here on mark the end of a chain, or a sector that holds no stream. */
const FIRST_MARKER = 0xfffffffa;
/** How many sectors of the allocation table the file's header lists. */
const LISTED_IN_HEADER = 109;

/** Microsoft's compound file (MS-CFB): a small file system that holds doc, xls, ppt and msg files. */
export const compoundFile: Container = {
  matches: ({ label }) => label === COMPOUND_FILE,
  guess: () => ({ types: [COMPOUND_FILE], maybe: ALL_TYPES }),
  unproven: ALL_TYPES,

  async inspect(file, { bytes }) {
    let encrypted = false;
    for await (const name of topLevelNames(directoryOf(file, bytes))) {
      const type = BY_STREAM.get(name);
      if (type) return { types: [type, COMPOUND_FILE] };
      encrypted ||= name === "encryptedpackage";
    }
    // Office wraps a docx, xlsx or pptx that has a password in a compound file, which hides which one it is.
    return { types: [COMPOUND_FILE], maybe: encrypted ? OFFICE_TYPES : [] };
  },
};

type EntryReader = (id: number) => Promise<Buffer>;

/** Walks the tree of the root's children. Deeper streams belong to embedded documents, and do not count. */
async function* topLevelNames(entryAt: EntryReader): AsyncGenerator<string> {
  const ids = new Set([(await entryAt(0)).readUInt32LE(76)]);
  for (const id of ids) {
    if (id === NO_ENTRY) continue;
    const entry = await entryAt(id);
    yield entry.toString("utf16le", 0, entry.readUInt16LE(64) - 2).toLowerCase();
    ids.add(entry.readUInt32LE(68)).add(entry.readUInt32LE(72));
  }
}

/** Returns a reader of the directory's entries, which lie in a chain of sectors anywhere in the file. */
function directoryOf(file: FileBytes, header: Buffer): EntryReader {
  const sectorSize = header.readUInt16LE(30) === 12 ? 4096 : 512;
  const numbersPerSector = sectorSize / 4;
  const read = (sector: number, at: number, length: number): Promise<Buffer> => {
    if (sector >= FIRST_MARKER) throw new RangeError("A chain of sectors ends too early.");
    return file.read((sector + 1) * sectorSize + at, length);
  };
  const numberAt = async (sector: number, index: number): Promise<number> =>
    (await read(sector, 4 * index, 4)).readUInt32LE(0);

  /** Finds a sector of the allocation table. The header's list goes on in a chain of sectors of its own. */
  async function tableSector(index: number): Promise<number> {
    if (index < LISTED_IN_HEADER) return header.readUInt32LE(76 + 4 * index);
    const link = numbersPerSector - 1;
    let list = header.readUInt32LE(68);
    let rest = index - LISTED_IN_HEADER;
    for (; rest >= link; rest -= link) list = await numberAt(list, link);
    return numberAt(list, rest);
  }

  let last = header.readUInt32LE(48);
  const chain = [last];
  return async (id) => {
    const position = Math.floor((id * ENTRY_SIZE) / sectorSize);
    while (chain.length <= position) {
      last = await numberAt(await tableSector(Math.floor(last / numbersPerSector)), last % numbersPerSector);
      chain.push(last);
    }
    return read(chain[position] ?? last, (id * ENTRY_SIZE) % sectorSize, ENTRY_SIZE);
  };
}
