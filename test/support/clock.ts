import { vi } from "vitest";
import { SharedClock } from "../../src/uploads/session/shared-clock.ts";
import { defer } from "./cleanup.ts";

/** Stops the date for this process's gateways until the test ends, so that midnight UTC cannot reset a daily limit. Timers still run. */
export function stopDate(): void {
  vi.useFakeTimers({ toFake: ["Date"] });
  const redisClock = vi.spyOn(SharedClock.prototype, "now").mockImplementation(() => Date.now());
  defer(() => redisClock.mockRestore());
  defer(() => vi.useRealTimers());
}

/** Sets this process's date wrong by so many milliseconds until the test ends. The date keeps running. */
export function skewDate(milliseconds: number): void {
  const trueNow = () => Math.floor(performance.timeOrigin + performance.now());
  const skewed = vi.spyOn(Date, "now").mockImplementation(() => trueNow() + milliseconds);
  defer(() => skewed.mockRestore());
}
