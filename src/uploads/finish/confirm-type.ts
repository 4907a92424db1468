import { confirmType, needsConfirming } from "../../file-types/judge.ts";
import type { FencedSession } from "../fence/fenced-session.ts";
import { readChunks, removedMeanwhile } from "../objects/bytes.ts";
import type { Session } from "../session/session.ts";

/**
 * Judges the written object's type, if its first bytes may have left the type open or an earlier upload wrote
 * it. Otherwise resolves to undefined at no cost.
 */
export async function confirmedType(
  fenced: FencedSession,
  { key, size, type, limits, generation }: Session & { size: number },
): Promise<string | undefined> {
  if (!limits.types || !(needsConfirming(type, size) || generation !== undefined)) return undefined;
  const read = async (start: number, length: number): Promise<Buffer> => {
    const range = { start, end: start + length };
    return Buffer.concat(
      await fenced.retry(() => readChunks(fenced.objects, key, range)).catch(removedMeanwhile),
    );
  };
  return confirmType({ size, read }, type, limits.types);
}
