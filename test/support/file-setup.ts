import { afterAll, beforeEach } from "vitest";
import { deferredCount, runDeferred } from "./cleanup.ts";

let running = 0;
let keep = 0;

// Concurrent tests share one list of steps, so it is run when the last of them ends.
beforeEach(({ onTestFinished }) => {
  if (running++ === 0) keep = deferredCount();
  onTestFinished(async () => {
    if (--running === 0) await runDeferred(keep);
  });
});

afterAll(() => runDeferred());
