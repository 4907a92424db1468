import { promisify } from "node:util";
import { inflateRaw } from "node:zlib";
import { KiB, MiB } from "../../base/sizes.ts";
import type { FileBytes } from "./file-bytes.ts";

const END_RECORD = Buffer.from("PK\x05\x06", "latin1");
const ZIP64_LOCATOR = 0x07064b50;
const DIRECTORY_ENTRY = 0x02014b50;
const ZIP64_FIELD = 1;
/** In a 32-bit field, this value means that the real one is in the entry's Zip64 field. */
const IN_ZIP64 = 0xffffffff;

/** The end record, the longest comment that can follow it, and the Zip64 records before it. */
const TAIL_SIZE = 65 * KiB;
/** Room for about 50,000 entries. */
const MAX_DIRECTORY = 4 * MiB;
const MAX_ENTRY = 2 * MiB;

export interface ZipEntry {
  /** With forward slashes and in lower case, as office programs compare names. */
  name: string;
  /** The entry's record in the directory. */
  record: Buffer;
}

/** Lists a zip file from the directory at its end. Throws RangeError if there is none, or it is too long. */
export async function listZip(file: FileBytes): Promise<ZipEntry[]> {
  const tail = await file.read(Math.max(0, file.size - TAIL_SIZE), TAIL_SIZE);
  const end = tail.lastIndexOf(END_RECORD);
  if (end < 0) throw new RangeError("The zip file has no directory.");
  let [length, start] = [tail.readUInt32LE(end + 12), tail.readUInt32LE(end + 16)];
  if (end >= 20 && tail.readUInt32LE(end - 20) === ZIP64_LOCATOR) {
    const record = await file.read(readUInt64(tail, end - 12), 56);
    [length, start] = [readUInt64(record, 40), readUInt64(record, 48)];
  }
  if (length > MAX_DIRECTORY) throw new RangeError("The zip file has too many entries.");
  const entries: ZipEntry[] = [];
  let rest = await file.read(start, length);
  while (rest.length >= 46 && rest.readUInt32LE(0) === DIRECTORY_ENTRY) {
    const nameEnd = 46 + rest.readUInt16LE(28);
    const name = rest.toString("latin1", 46, nameEnd).replaceAll("\\", "/").toLowerCase();
    const record = rest.subarray(0, nameEnd + rest.readUInt16LE(30));
    entries.push({ name, record });
    rest = rest.subarray(record.length + rest.readUInt16LE(32));
  }
  return entries;
}

/**
 * Reads a small entry as text, which is empty if there is no such entry. Throws RangeError if it is too large
 * or damaged, or if there are two, since programs differ in which one they read.
 */
export async function readZipText(file: FileBytes, entries: ZipEntry[], name: string): Promise<string> {
  const [entry, twin] = entries.filter((each) => each.name === name);
  if (!entry) return "";
  if (twin) throw new RangeError("Two entries have one name.");
  const { record } = entry;
  const [, length = 0, offset = 0] = sizesAndOffset(record);
  const header = await file.read(offset, 30);
  const start = offset + 30 + header.readUInt16LE(26) + header.readUInt16LE(28);
  const packed = await file.read(start, Math.min(length, MAX_ENTRY));
  if (record.readUInt16LE(10) === 0) return packed.toString();
  try {
    return (await promisify(inflateRaw)(packed, { maxOutputLength: MAX_ENTRY })).toString();
  } catch (cause) {
    throw new RangeError("The entry cannot be unpacked.", { cause });
  }
}

/** An entry's size, its packed size and its offset, in the order in which the Zip64 field holds them. */
function sizesAndOffset(record: Buffer): number[] {
  const values = [24, 20, 42].map((at) => record.readUInt32LE(at));
  if (!values.includes(IN_ZIP64)) return values;
  let at = 46 + record.readUInt16LE(28);
  while (record.readUInt16LE(at) !== ZIP64_FIELD) at += 4 + record.readUInt16LE(at + 2);
  let taken = 0;
  return values.map((value) => (value === IN_ZIP64 ? readUInt64(record, at + 4 + 8 * taken++) : value));
}

function readUInt64(bytes: Buffer, at: number): number {
  return Number(bytes.readBigUInt64LE(at));
}
