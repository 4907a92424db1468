import { formatSize } from "../../base/sizes.ts";
import { PartwayError } from "../../protocol/errors.ts";
import { isRangeStart, rangeEnd } from "../../protocol/ranges.ts";
import { formatCrc32 } from "../../protocol/upload.ts";
import { crc32 as crc32Of } from "../objects/crc32.ts";
import type { ByteRange } from "../objects/object-store.ts";
import { layoutOf, MAX_PARTS } from "../session/layout.ts";
import type { Session } from "../session/session.ts";

/** Refuses a client's attempt to write to an import, or to make another file of it. */
export function checkNotImport({ imported }: Session): void {
  if (!imported) return;
  throw new PartwayError("forbidden", "An import takes its bytes from its URL alone. Start a new upload.");
}

export function checkFileSize(size: number, maxFileSize: number): void {
  if (size <= maxFileSize) return;
  throw new PartwayError("file_too_large", `The file is over the limit of ${formatSize(maxFileSize)}.`);
}

/** Refuses bytes that would reach past the end of the file, or of the largest file allowed. */
export function checkEnd(
  end: number,
  { size, limits, partSize }: Pick<Session, "size" | "limits" | "partSize">,
): void {
  if (size === null) {
    checkFileSize(end, Math.min(limits.maxFileSize, partSize * MAX_PARTS));
  } else if (end > size) {
    throw new PartwayError("size_mismatch", `These bytes reach to ${end}, but the file's size is ${size}.`);
  }
}

/** Refuses to finish a file that is short, or whose checksum differs from the sender's. */
export function checkWhole(held: { end: number; crc32: number }, size: number | null, crc32?: number): void {
  if (size !== null && held.end !== size) {
    const message = `${held.end} bytes have arrived, but the file's size is ${size}.`;
    throw new PartwayError("size_mismatch", message, { offset: held.end });
  }
  if (crc32 !== undefined && crc32 !== held.crc32) {
    throw new PartwayError(
      "checksum_mismatch",
      `The bytes received have CRC-32 ${formatCrc32(held.crc32)}, not ${formatCrc32(crc32)}, so nothing was published. Cancel, and upload the file again.`,
    );
  }
}

/** Checks the size and checksum of a file that came in one message, before anything is created for it. */
export function checkWholeFile(data: Uint8Array, size: number, crc32?: number): void {
  checkWhole({ end: data.length, crc32: crc32Of(data, 0) }, size, crc32);
}

/** Refuses bytes that are not exactly one of the ranges that the upload can use now. */
export function checkRange(session: Session, { start, end }: ByteRange): void {
  const { size, offset, split } = session;
  if (!split) throw new PartwayError("not_open", "The upload takes no ranges yet. Split it first.");
  const layout = layoutOf(session);
  checkEnd(end, session);
  if (!isRangeStart(start, layout) || end === start || end !== rangeEnd(start, size ?? 0, layout)) {
    const message = `Bytes ${start} to ${end} are not one range. Each part is cut into ranges of ${layout.rangeSize} bytes, and none starts before ${layout.from}.`;
    throw new PartwayError("invalid_request", message);
  }
  if (start < offset) {
    const message = `The range at ${start} overlaps the ${offset} bytes that are stored already.`;
    throw new PartwayError("wrong_offset", message, { offset });
  }
  if (end > offset + layout.ahead) {
    const message = `The range reaches to ${end}, more than ${layout.ahead} bytes past the stored offset. Wait for that to move.`;
    throw new PartwayError("window_exceeded", message, { offset });
  }
}
