import { Webhook, WebhookVerificationError } from "standardwebhooks";
import { PartwayError } from "../protocol/errors.ts";
import type { FinishingEvent, StartingEvent, WebhookEvent } from "../protocol/events.ts";
import { isText } from "./arguments.ts";

/** Far more than any event. A stranger's body is read before its signature can be checked. */
const MAX_BODY_BYTES = 1024 * 1024;

/** A `Request`, or the headers and the unparsed body that a framework gives. */
export interface WebhookRequest {
  headers: Headers | Record<string, string | string[] | undefined>;
  body: string | Uint8Array | ReadableStream<Uint8Array> | AsyncIterable<Uint8Array> | null;
}

export type PartwayEvent = WebhookEvent | StartingEvent | FinishingEvent;

/**
 * Resolves to the event that a webhook, the start hook or the finish hook was sent. Rejects with the code
 * `unauthorized` unless it was signed with `secret` in the last five minutes.
 */
export async function verifyWebhook(
  { headers, body }: WebhookRequest,
  { secret }: { secret: string },
): Promise<PartwayEvent> {
  if (!isText(secret)) throw new TypeError("Verifying needs the gateway's PARTWAY_WEBHOOK_SECRET.");
  const webhook = new Webhook(secret);
  const signing = signingHeaders(headers);
  const payload = await readBody(body ?? "");
  try {
    return { ...(webhook.verify(payload, signing) as PartwayEvent), id: signing["webhook-id"] ?? "" };
  } catch (cause) {
    if (!(cause instanceof WebhookVerificationError)) throw cause;
    throw new PartwayError("unauthorized", `The webhook was refused. ${cause.message}.`, { cause });
  }
}

function signingHeaders(headers: WebhookRequest["headers"]): Record<string, string> {
  const all = Symbol.iterator in headers ? [...headers] : Object.entries(headers);
  return Object.fromEntries(all.map(([name, value = ""]) => [name.toLowerCase(), `${value}`]));
}

async function readBody(body: NonNullable<WebhookRequest["body"]>): Promise<string | Uint8Array> {
  if (typeof body === "string" || ArrayBuffer.isView(body)) return body;
  if (!(Symbol.asyncIterator in Object(body))) {
    throw new TypeError("The signature covers the exact bytes, so pass the body before anything parses it.");
  }
  const decoder = new TextDecoder();
  let text = "";
  let size = 0;
  for await (const chunk of body) {
    size += chunk.length;
    if (size > MAX_BODY_BYTES) throw new PartwayError("unauthorized", "The body is too large for a webhook.");
    text += decoder.decode(chunk, { stream: true });
  }
  return text + decoder.decode();
}
