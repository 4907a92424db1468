import { expect, test, vi } from "vitest";
import { HOUR } from "../../src/base/durations.ts";
import { SharedClock } from "../../src/uploads/session/shared-clock.ts";
import { defer } from "../support/cleanup.ts";

test.each([-HOUR, 15_000])("a node whose clock is off by %d ms goes by the session store's", async (skew) => {
  vi.useFakeTimers({ toFake: ["Date", "performance"] });
  defer(() => vi.useRealTimers());
  let storeTime = Date.now() - skew;
  const pass = (time: number) => {
    vi.advanceTimersByTime(time);
    storeTime += time;
  };
  let replyDelay = 0;
  const clock = new SharedClock({
    async time() {
      const answer = storeTime;
      pass(replyDelay);
      return answer;
    },
  });
  await clock.sync();
  pass(5000);
  expect(clock.now()).toBe(storeTime);

  // Neither a late reply nor someone who sets this machine's clock moves it.
  replyDelay = 20_000;
  await clock.sync();
  vi.setSystemTime(Date.now() + HOUR);
  expect(clock.now()).toBe(storeTime);
});
