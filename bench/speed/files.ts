import { createReadStream } from "node:fs";
import { crc32 } from "node:zlib";
import { seededFile } from "../../test/support/bytes.ts";
import type { Digest } from "./sink.ts";

export interface Content extends Digest {
  sha256?: string;
}

export interface File extends Content {
  path: string;
}

/** A temporary file of bytes that never repeat. A shorter one is the beginning of a longer one. */
export async function makeFile(size: number, seed = 0): Promise<File> {
  const file = await seededFile(Math.round(size), { seed });
  let crc = 0;
  for await (const chunk of createReadStream(file.path, { highWaterMark: 2 ** 20 })) crc = crc32(chunk, crc);
  return { ...file, crc32: crc };
}
