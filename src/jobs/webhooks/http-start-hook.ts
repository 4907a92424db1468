import { z } from "zod";
import { SECOND } from "../../base/durations.ts";
import type { StartAnswer, StartingUpload } from "../../protocol/events.ts";
import type { StartDecision, StartHook } from "../../uploads/index.ts";
import { attributesSchema, checkMeta, storeNameSchema, unique } from "../../uploads/index.ts";
import { type EndpointOptions, WebhookEndpoint } from "./endpoint.ts";

// Strict, because a misspelt refusal would otherwise let the upload in. Null is how many languages omit a field.
const answerSchema = z.strictObject({
  refuse: z.string().min(1).nullish(),
  key: z.string().nullish(),
  replace: z.boolean().nullish(),
  meta: z.unknown().optional(),
  store: storeNameSchema.nullish(),
  object: attributesSchema.nullish(),
} satisfies Record<keyof StartAnswer, z.ZodType>);

export interface HttpStartHookOptions extends Pick<EndpointOptions, "url" | "secret"> {
  /** In milliseconds. */
  timeout?: number;
}

/**
 * Makes a start hook that asks the backend whether to accept each new upload. The hook throws unless the
 * backend answers 2xx, with no body or with a decision.
 */
export function httpStartHook({ url, secret, timeout = 5 * SECOND }: HttpStartHookOptions): StartHook {
  const endpoint = new WebhookEndpoint({ url, secret, timeout });
  return async (upload) => {
    // Each call has a new id, because a backend that drops repeated ids must still answer a repeated
    // question.
    const message = { id: `ask_${unique()}`, type: "upload.starting", timestamp: new Date().toISOString() };
    const answer = await endpoint.ask({ ...message, data: upload satisfies StartingUpload });
    return answer.trim() === "" ? undefined : readDecision(answer);
  };
}

function readDecision(answer: string): StartDecision {
  try {
    const { refuse, key, replace, meta, store, object } = answerSchema.parse(JSON.parse(answer));
    return {
      refuse: refuse ?? undefined,
      key: key ?? undefined,
      replace: replace ?? undefined,
      meta: meta == null ? undefined : checkMeta(meta),
      store: store ?? undefined,
      object: object ?? undefined,
    };
  } catch (error) {
    const problem = error instanceof z.ZodError ? z.prettifyError(error) : (error as Error).message;
    throw new Error(
      `The start hook must answer with no body, or with JSON {refuse?, key?, replace?, meta?, store?, object?}: ${problem}`,
    );
  }
}
