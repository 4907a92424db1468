import { z } from "zod";
import { abortable } from "../base/waiting.ts";
import { PartwayError } from "../protocol/errors.ts";
import type { FinishDecision, FinishingUpload } from "../protocol/events.ts";
import type { Json } from "../protocol/upload.ts";
import type { FinishCheck } from "../uploads/index.ts";
import { checkMeta } from "../uploads/index.ts";
import type { UncheckedLinks } from "./unchecked-links.ts";

const MAX_REFUSAL_LENGTH = 1024;

/**
 * Runs before an upload completes, and may run more than once for it. If it throws, it is asked again. The
 * signal aborts when its answer no longer counts.
 */
export type FinishHook = (
  upload: FinishingUpload,
  context: { signal: AbortSignal },
) => FinishDecision | undefined | Promise<FinishDecision | undefined>;

/** A hook whose answer is yet to be validated. */
export type AskHook = (...call: Parameters<FinishHook>) => unknown;

// Strict, because a misspelt refusal would otherwise pass the file. Null is how many languages omit a field.
const answerSchema = z.strictObject({ refuse: z.string().min(1).nullish(), result: z.unknown().optional() });

/**
 * Makes the check that asks each hook in turn. A hook sees the result of the one before, and may replace it.
 * `timeout` is how long each hook has, in milliseconds.
 */
export function finishHooks(hooks: readonly AskHook[], links: UncheckedLinks, timeout: number): FinishCheck {
  return async (file, signal) => {
    const { upload } = file;
    let result: Json | undefined;
    for (const hook of hooks) {
      const decision = await links.lend(file, timeout, (url) => {
        // The hook gets a copy, because `upload` shares its metadata object with the live session.
        const subject = structuredClone({ ...upload, ...(result !== undefined && { result }), url });
        return ask(hook, subject, timeout, signal);
      });
      if (decision.refuse !== undefined) throw new PartwayError("refused", decision.refuse);
      result = decision.result ?? result;
    }
    return { result };
  };
}

/** Rejects only with plain errors, which are no verdict, whatever the hook throws. */
async function ask(
  hook: AskHook,
  upload: FinishingUpload,
  timeout: number,
  signal: AbortSignal,
): Promise<FinishDecision> {
  signal.throwIfAborted();
  const call = new AbortController();
  const stop = (): void => call.abort(signal.reason);
  const timer = setTimeout(() => call.abort(new Error(`no answer within ${timeout} ms`)), timeout);
  signal.addEventListener("abort", stop);
  try {
    const answer = Promise.resolve(hook(upload, { signal: call.signal }));
    return readDecision(await abortable(call.signal, answer));
  } catch (error) {
    // The message is logged, and an HTTP client's error often quotes its URL. The link opens the file.
    const query = new URL(upload.url).search;
    const problem = error instanceof Error ? error.message : String(error);
    throw new Error(`The finish hook gave no verdict: ${problem.replaceAll(query, "?hidden")}`);
  } finally {
    clearTimeout(timer);
    signal.removeEventListener("abort", stop);
  }
}

function readDecision(answer: unknown): FinishDecision {
  const parsed = answerSchema.safeParse(answer === undefined ? {} : answer);
  if (!parsed.success) {
    throw new Error(
      `it must answer with nothing, or with {refuse?, result?}. ${z.prettifyError(parsed.error)}`,
    );
  }
  const { refuse, result } = parsed.data;
  if (refuse) return { refuse: refuse.slice(0, MAX_REFUSAL_LENGTH) };
  try {
    return { result: checkMeta(JSON.stringify({ result })).result ?? undefined };
  } catch (error) {
    throw new Error(`its result must be JSON within the limits of metadata. ${(error as Error).message}`);
  }
}
