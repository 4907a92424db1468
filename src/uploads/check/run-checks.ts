import { SECOND } from "../../base/durations.ts";
import { confirmType } from "../../file-types/judge.ts";
import { PartwayError } from "../../protocol/errors.ts";
import type { FencedSession } from "../fence/fenced-session.ts";
import { readChunks, removedMeanwhile } from "../objects/bytes.ts";
import type { FileToCheck } from "../rules/finish-check.ts";
import { type CheckName, type Session, toUpload } from "../session/session.ts";
import { writtenKey } from "../session/staging.ts";

/**
 * Runs the checks that a written file has not passed yet, and commits each pass. A check that gives no verdict
 * is repeated here only for a `patient` caller. Otherwise a sweeper comes back to it after the lease.
 */
export async function runChecks(fenced: FencedSession, signal: AbortSignal, patient: boolean): Promise<void> {
  const { checks = [], passed: before = [] } = fenced.session;
  for (const name of checks.filter((each) => !before.includes(each))) {
    const attempt = (): Promise<Partial<Session>> => attemptCheck(fenced, name, signal);
    const findings = await (patient ? fenced.retry(attempt) : attempt());
    await fenced.commit({ ...findings, passed: [...(fenced.session.passed ?? []), name] });
  }
}

async function attemptCheck(
  fenced: FencedSession,
  name: CheckName,
  signal: AbortSignal,
): Promise<Partial<Session>> {
  const { checks, clock } = fenced.context;
  try {
    signal.throwIfAborted();
    if (name === "type") return { type: await judgeWholeType(fenced) };
    const check = checks[name];
    if (!check) throw new Error(`The upload needs the check "${name}", which this node is not set up for.`);
    const { result } = (await check(fileToCheck(fenced), signal)) ?? {};
    return result === undefined ? {} : { result };
  } catch (cause) {
    signal.throwIfAborted();
    if (cause instanceof PartwayError && !cause.retryable) throw cause;
    if (clock.now() >= fenced.session.expiresAt) {
      throw new PartwayError("expired", "The file could not be checked in time. Upload it again.", { cause });
    }
    const message = "The file has arrived, but it could not be checked yet. Try again.";
    throw new PartwayError("unavailable", message, { cause, retryAfter: 2 * SECOND });
  }
}

function fileToCheck({ objects, session }: FencedSession): FileToCheck {
  const key = writtenKey(session);
  return {
    upload: { ...toUpload(session), size: session.offset },
    read: (range) => objects.read(key, range),
    presign: async (options) => objects.presign?.(key, options),
  };
}

function judgeWholeType(fenced: FencedSession): Promise<string> {
  const { objects, session } = fenced;
  const read = async (start: number, length: number): Promise<Buffer> => {
    const range = { start, end: start + length };
    return Buffer.concat(await readChunks(objects, writtenKey(session), range).catch(removedMeanwhile));
  };
  return confirmType({ size: session.offset, read }, session.type, session.limits.types ?? []);
}
