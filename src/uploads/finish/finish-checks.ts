import { SECOND } from "../../base/durations.ts";
import { PartwayError } from "../../protocol/errors.ts";
import type { FencedSession } from "../fence/fenced-session.ts";
import type { FileToCheck, FinishCheck } from "../rules/finish-check.ts";
import { isObjectOf } from "../session/label.ts";
import { type CheckName, type Session, toUpload } from "../session/session.ts";
import { confirmedType } from "./confirm-type.ts";

/**
 * Runs the checks that the session has owed since its open, once its object exists. Resolves to the patch
 * that records their result, and rejects unless every one has passed. No pass is stored on its own, because
 * a writer that carries on after a crash may have to write the object again.
 */
export async function runFinishChecks(
  fenced: FencedSession,
  session: Session & { size: number },
  signal: AbortSignal,
): Promise<Partial<Session>> {
  const { objects } = fenced;
  const { checks } = fenced.context;
  const type = await confirmedType(fenced, session);
  const patch: Partial<Session> = type ? { type } : {};
  const file: FileToCheck = {
    session,
    upload: { ...toUpload({ ...session, ...patch }), size: session.size },
    read: (range) => objects.read(session.key, range),
    presign: async (options) => objects.presign?.(session.key, options),
  };
  for (const name of session.checks ?? []) {
    const attempt = (): ReturnType<FinishCheck> => attemptCheck(name, checks[name], file, signal);
    // A sweeper has other sessions to visit, and returns to this one after the lease.
    const { result } = (await (fenced.unattended ? attempt() : fenced.retry(attempt))) ?? {};
    if (result !== undefined) patch.result = result;
  }
  // A start hook can give two uploads one key, and the checks may then have read the other upload's file.
  // An adopted file has no record of its own yet, so nothing keeps the backend from erasing it meanwhile.
  const mayHaveChanged = type || session.checks || session.generation !== undefined;
  if (mayHaveChanged && !isObjectOf(session, await fenced.retry(() => objects.stat(session.key)))) {
    throw new PartwayError("refused", "The file was replaced or removed while it was being checked.");
  }
  return patch;
}

async function attemptCheck(
  name: CheckName,
  check: FinishCheck | undefined,
  file: FileToCheck,
  signal: AbortSignal,
): ReturnType<FinishCheck> {
  try {
    signal.throwIfAborted();
    if (!check) throw new Error(`The upload needs the check "${name}", which this node is not set up for.`);
    return await check(file, signal);
  } catch (cause) {
    signal.throwIfAborted();
    if (cause instanceof PartwayError && !cause.retryable) throw cause;
    const message = "The file has arrived, but it could not be checked yet. Try again.";
    throw new PartwayError("unavailable", message, { cause, retryAfter: 2 * SECOND });
  }
}
