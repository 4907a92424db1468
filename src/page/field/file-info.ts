import type { ErrorCode, ImportProgress, PartwayError, TaskState, Upload } from "../../client/index.ts";
import { ENGLISH, type TextName } from "../texts/english.ts";
import { displayName, percentOf } from "../texts/figures.ts";
import type { Phrase, Translator } from "../texts/translator.ts";

/** `choose` asks the user for the file, and `allow` for permission to read it again. */
export type ActionName = "pause" | "resume" | "choose" | "allow" | "retry" | "cancel" | "dismiss";

/** One file of a field at one moment. Each change makes a new object. */
export interface FileInfo {
  /** The upload's id, once the gateway has answered. */
  id?: string;
  name: string;
  type?: string;
  size: number | null;
  /** `interrupted` is an upload from before a refresh that waits for its file. */
  state: TaskState | "interrupted" | "importing" | "cancelling";
  progress?: ImportProgress;
  /** Explains the state. */
  note?: Phrase;
  error?: PartwayError;
  /** The completed upload. */
  upload?: Upload;
  /** A URL for an `img`: the local picture at first, and later the gateway's thumbnail. */
  preview?: string;
  /** What the user can do now: at most one of `cancel` and `dismiss`, and at most one other action. */
  actions: Partial<Record<ActionName, () => unknown>>;
}

/** A file's `info` in the user's language. */
export interface FileWords {
  /** The name, with characters that could disguise it made visible. */
  label: string;
  /** The state, such as "Uploading". */
  status: string;
  /** A sentence that explains the state or the failure, or "". */
  message: string;
  /** Sizes, rate and time left; for a finished picture or clip, its measures. */
  facts: string[];
  /** 0 to 100, while there is progress to show and the size is known. */
  percent?: number;
}

/** Whether the file is stored, or on its way there. */
export function isLive({ state }: FileInfo): boolean {
  return state !== "failed" && state !== "cancelled" && state !== "cancelling";
}

/** Puts an error in the uploader's words. The error's own message is English, and often meant for a developer. */
export function explain({ code, message }: { code: ErrorCode; message: string }): Phrase {
  // Gateways have no error code for this alone.
  if (code === "forbidden" && message.includes("to the allowed origins"))
    return { text: "error.origin_refused" };
  const limit = code === "file_too_large" && /\d[\d.]{0,20} ([KMGTP]i?B|bytes)/.exec(message)?.[0];
  if (limit) return { text: "error.over_limit", limit };
  const text = `error.${code === "token_expired" ? "unauthorized" : code}`;
  return { text: text in ENGLISH ? (text as TextName) : "error.other", reason: message };
}

export function describeFile(info: FileInfo, translator: Translator): FileWords {
  const { name, state, note, progress } = info;
  const kinds = note?.kinds ? ` ${translator.kinds(`${note.kinds}`)}` : "";
  return {
    label: displayName(name),
    status: translator.say(`state.${state}`),
    message: note ? translator.say(note) + kinds : "",
    facts: progress ? translator.progress(progress) : measures(info, translator),
    percent: progress && percentOf(progress),
  };
}

function measures({ size, upload }: FileInfo, translator: Translator): string[] {
  const { figures } = translator;
  const { media } = upload ?? {};
  const pixels = (count: number): string => figures.number(count, { useGrouping: false });
  return [
    ...(size === null ? [] : [figures.bytes(size)]),
    ...(media ? [translator.isolate(`${pixels(media.width)} × ${pixels(media.height)}`, "ltr")] : []),
    ...(media?.duration ? [figures.clock(media.duration)] : []),
  ];
}
