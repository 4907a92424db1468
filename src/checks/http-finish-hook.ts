import { type EndpointOptions, WebhookEndpoint } from "../jobs/webhooks/endpoint.ts";
import { finishingEventId } from "../uploads/index.ts";
import type { AskHook } from "./finish-hook.ts";

/** Makes a finish hook that posts a signed `upload.finishing` event to the backend. */
export function httpFinishHook(options: EndpointOptions): AskHook {
  const endpoint = new WebhookEndpoint(options);
  return async (upload, { signal }) => {
    // Every call about one file has the same id, so that a backend can answer from the verdict that it saved.
    const event = { id: finishingEventId(upload), type: "upload.finishing", timestamp: upload.updatedAt };
    const answer = await endpoint.ask({ ...event, data: upload }, signal);
    return answer.trim() === "" ? undefined : JSON.parse(answer);
  };
}
