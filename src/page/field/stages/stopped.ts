import { namesRefusedOrigin } from "../../../client/failures.ts";
import type { ErrorCode, PartwayError } from "../../../client/index.ts";
import { ENGLISH, type TextName } from "../../texts/english.ts";
import type { Phrase } from "../../texts/translator.ts";
import type { FieldContext } from "../context.ts";
import type { Entry, FileInfo } from "../entry.ts";

interface Stop extends Pick<FileInfo, "name" | "type" | "size" | "note"> {
  error: PartwayError;
  /** The way to try again, if there is one. */
  actions?: FileInfo["actions"];
  /** Whether the failure is from before a refresh, and so has been announced. */
  restored?: boolean;
}

/** The failures that the same file would meet again. */
const HOPELESS: string[] = [
  "file_too_large",
  "type_not_allowed",
  "refused",
  "infected",
  "forbidden",
  "invalid_request",
];

/** Shows a failed or cancelled file in `entry`, and announces a failure. */
export function showStopped(context: FieldContext, entry: Entry, stop: Stop): void {
  const { name, type, size, error, note = explain(error), restored } = stop;
  if (entry.nextStage().aborted) return;
  const actions = { ...(!HOPELESS.includes(error.code) && stop.actions), dismiss: () => entry.remove() };
  if (error.code === "cancelled") {
    entry.show({ name, type, size, actions, state: "cancelled" });
  } else {
    entry.show({ name, type, size, actions, state: "failed", error, note });
    if (!restored) context.announce("failed", entry);
  }
}

/** Puts an error in the uploader's words. The error's own message is English, and often meant for a developer. */
export function explain({ code, message }: { code: ErrorCode; message: string }): Phrase {
  if (code === "forbidden" && namesRefusedOrigin(message)) return { text: "error.origin_refused" };
  const limit = code === "file_too_large" && /\d[\d.]{0,20} ([KMGTP]i?B|bytes)/.exec(message)?.[0];
  if (limit) return { text: "error.over_limit", limit };
  const text = `error.${code === "token_expired" ? "unauthorized" : code}`;
  return { text: text in ENGLISH ? (text as TextName) : "error.other", reason: message };
}
