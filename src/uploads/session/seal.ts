import { PartwayError } from "../../protocol/errors.ts";
import type { Seal, Session } from "./session.ts";

/**
 * The patch that seals an upload: it records which object is about to be written. An earlier attempt's
 * request may still land at any time, so a later attempt must have the same content. Otherwise the object
 * could change after it was announced.
 */
export function sealing(session: Session, size: number, seal: Seal): Partial<Session> {
  const earlier = session.seal;
  const bothWhole = earlier?.whole && seal.whole;
  if (earlier && (earlier.crc32 !== seal.crc32 || (bothWhole && earlier.stamp !== seal.stamp))) {
    throw sealedWithOtherBytes();
  }
  return { state: "finishing", size, seal };
}

/**
 * The session's size after a start-over. A sealed upload cannot change size: we recognise its object by that
 * size.
 */
export function sizeAfterStartOver({ seal, size }: Session, declared: number | null): number | null {
  if (!seal) return declared;
  if (declared !== null && declared !== size) throw sealedWithOtherBytes();
  return size;
}

function sealedWithOtherBytes(): PartwayError {
  return new PartwayError(
    "checksum_mismatch",
    "This upload was finished before with other bytes. Start a new one.",
  );
}
