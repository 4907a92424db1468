import { PartwayError } from "../../protocol/errors.ts";
import type { Session } from "../session/session.ts";
import type { FencedSession } from "./fenced-session.ts";

/**
 * Moves the stored offset back to the end of the first `keep` parts, because the store no longer has what
 * came after. `patch` is part of the same commit. Returns the error that tells the client where to continue.
 */
export async function rewind(
  fenced: FencedSession,
  keep: number,
  why: string,
  patch: Partial<Session> = {},
): Promise<PartwayError> {
  const { objects } = fenced;
  const { sessions, log } = fenced.context;
  const { id, partSize, multipart, sources } = fenced.session;
  const kept = keep > 0 ? (await fenced.retry(() => sessions.parts(id))).slice(0, keep) : [];
  const offset = kept.length * partSize;
  await fenced.commit(
    {
      ...patch,
      // A concatenation has no sender to ask, so it stays `finishing` and copies the parts again.
      ...(!sources && { state: "uploading", offset }),
      partCount: kept.length,
      segmentCount: 0,
      crc32: kept.at(-1)?.crc32 ?? 0,
      multipart: offset > 0 ? multipart : null,
      strays: true,
    },
    { parts: { keep: kept.length, append: [] }, segments: { keep: 0, append: [] } },
  );
  log.warn({ upload: id, offset, why }, "the stored offset went back");
  // The abort comes after the commit, so that a stale writer cannot abort what the current writer is using.
  if (multipart && offset === 0) await fenced.retry(() => objects.abortMultipart(multipart));
  if (sources) return new PartwayError("unavailable", "The store lost a part of the file. Try again.");
  return new PartwayError(
    "rewound",
    `The store lost some bytes. Open the upload again and send from ${offset}.`,
    {
      offset,
    },
  );
}
