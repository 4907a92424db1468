import { readFileSync } from "node:fs";
import { confirmType, HEAD_SIZE, judgeType, needsConfirming } from "../../src/file-types/judge.ts";

export const REFUSED = "type_not_allowed";
export const UNKNOWN = "application/octet-stream";
export const XLSX = "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet";

export const fixture = (name: string) => readFileSync(new URL(`fixtures/${name}`, import.meta.url));

/** The type that an upload of these bytes ends with, or the code that refuses it. `allowed` has spaces between types. */
export async function verdict(bytes: Buffer, declared: string, allowed: string) {
  const types = allowed.split(" ");
  const file = { size: bytes.length, read: async (start, length) => bytes.subarray(start, start + length) };
  try {
    const type = await judgeType(bytes.subarray(0, HEAD_SIZE), declared, types);
    return needsConfirming(type, bytes.length) ? await confirmType(file, type, types) : type;
  } catch (error) {
    if (!error.code) throw error;
    return error.code;
  }
}
