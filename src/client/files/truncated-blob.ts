import { PartwayError } from "../../protocol/errors.ts";
import type { UploadSource } from "./file-cursor.ts";

/**
 * On Node 20, 22 and 24, `fs.openAsBlob` gives a file's size modulo 4 GiB, and the upload would succeed with
 * only its beginning. The one way to tell is to read a byte past the end, which takes the Blob's private
 * length. A File or Blob that wraps such a Blob hides that length, and cannot be checked.
 */
export async function refuseTruncatedBlob(source: { size: number }): Promise<void> {
  const symbols = Object.getOwnPropertySymbols(source);
  const symbol = (name: string): symbol | undefined =>
    symbols.find(({ description }) => description === name);
  const length = symbol("kLength");
  // Past 32 bits, Node's native slice aborts the process.
  if (!length || !symbol("kNotCloneable") || source.size >= 2 ** 32 - 1) return;
  let beyond = 0;
  try {
    const longer: UploadSource = Object.create(source, { [length]: { value: source.size + 1 } });
    beyond = (await longer.slice(source.size, source.size + 1).arrayBuffer()).byteLength;
  } catch {
    // A Node that works differently, or a file that the upload itself will find unreadable.
  }
  if (beyond === 0) return;
  throw new PartwayError(
    "file_unreadable",
    'fs.openAsBlob cuts off files of 4 GiB and more on Node 20, 22 and 24, and wrapping its Blob in a File only hides the loss. Use openFile from "partway/client".',
  );
}
