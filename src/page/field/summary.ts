import type { Speedometer } from "../../base/progress.ts";
import type { ImportProgress } from "../../client/index.ts";
import { type FileInfo, isStopped } from "./entry.ts";

/** A field's files taken together. Cancelled files do not count. */
export interface Summary {
  total: number;
  completed: number;
  failed: number;
  /** Files that have yet to end, paused and interrupted ones too. */
  unfinished: number;
  /** The bytes of all files but the failed. */
  progress: ImportProgress;
}

export const NO_PROGRESS: ImportProgress = { received: 0, stored: 0, size: null, rate: 0, timeLeft: null };
export const EMPTY_SUMMARY: Summary = {
  total: 0,
  completed: 0,
  failed: 0,
  unfinished: 0,
  progress: NO_PROGRESS,
};

const MOVING = new Set<FileInfo["state"]>(["queued", "connecting", "uploading", "finishing", "importing"]);
const HELD = new Set<FileInfo["state"]>(["offline", "reconnecting"]);

export function summarize(files: FileInfo[], speedometer: Speedometer, before: Summary): Summary {
  const count = (state: FileInfo["state"]): number => files.filter((file) => file.state === state).length;
  const live = files.filter((file) => !isStopped(file));
  const bytes = { received: 0, stored: 0, size: 0 };
  for (const { state, size, progress } of live) {
    const whole = size ?? progress?.received ?? 0;
    bytes.size += whole;
    bytes.received += state === "completed" ? whole : (progress?.received ?? 0);
    bytes.stored += state === "completed" ? whole : (progress?.stored ?? 0);
  }
  const moving = live.some(({ state }) => MOVING.has(state)) && !live.some(({ state }) => HELD.has(state));
  // Adding or removing a file moves the sum of bytes without any being sent.
  if (!moving || bytes.size !== before.progress.size) speedometer.reset();
  const [completed, failed] = [count("completed"), count("failed")];
  return {
    total: live.length + failed,
    completed,
    failed,
    unfinished: live.length - completed,
    progress: { ...bytes, ...speedometer.read(bytes.received, bytes.size) },
  };
}
