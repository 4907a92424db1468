import { afterEach, expect, test, vi } from "vitest";
import { SendPacer } from "../../src/client/connection/send-pacer.ts";
import { KiB, MiB } from "../support/bytes.ts";

afterEach(() => vi.useRealTimers());

/** Sends for a minute of fake time over a link with one queue, whose first `burst` bytes pass at once. */
async function simulate({ rate, roundTrip, burst = 0, seconds = 60 }: Record<string, number>) {
  vi.useFakeTimers({ toFake: ["setTimeout", "performance"] });
  const pacer = new SendPacer(() => false);
  const seen = { delivered: 0, longestWait: 0 };
  let freeAt = 0;
  let sent = 0;
  const send = () => {
    const bytes = pacer.chunkSize;
    sent += bytes;
    freeAt = Math.max(freeAt, performance.now()) + (sent <= burst ? 0 : (bytes / rate) * 1000);
    const wait = freeAt + roundTrip - performance.now();
    seen.longestWait = Math.max(seen.longestWait, wait);
    const reply = new Promise((resolve) => setTimeout(resolve, wait));
    reply.then(() => (seen.delivered += bytes));
    pacer.track(bytes, reply);
    Promise.resolve().then(() => pacer.enqueue(send));
  };
  pacer.enqueue(send);
  await vi.advanceTimersByTimeAsync(seconds * 1000);
  return { ...seen, use: seen.delivered / (rate * seconds), chunkSize: pacer.chunkSize };
}

test.each([
  { rate: 32_000, roundTrip: 100, seconds: 60, chunkSize: 16 * KiB },
  { rate: 2 * MiB, roundTrip: 600, seconds: 60, chunkSize: 256 * KiB },
  { rate: 100 * MiB, roundTrip: 50, seconds: 5, chunkSize: MiB },
])("fills a link of $rate B/s and $roundTrip ms without a long queue", async ({ chunkSize, ...link }) => {
  const result = await simulate(link);
  expect(result.use).toBeGreaterThan(0.9);
  expect(result.longestWait).toBeLessThan(4000);
  expect(result.chunkSize).toBe(chunkSize);
});

test("holds chunks back while the socket is backed up, unless no reply is due", async () => {
  let backedUp = true;
  const pacer = new SendPacer(() => backedUp);
  const first = Promise.resolve();
  const sent: string[] = [];
  pacer.enqueue(() => sent.push("first") && pacer.track(1, first));
  pacer.enqueue(() => sent.push("second") && pacer.track(1, new Promise(() => {})));
  pacer.enqueue(() => sent.push("third"));
  expect(sent).toEqual(["first"]);
  backedUp = false;
  await first;
  expect(sent).toEqual(["first", "second", "third"]);
});

test("a first burst at full speed does not queue more than a heartbeat can wait for", async () => {
  const { longestWait } = await simulate({ rate: 32_000, roundTrip: 10, burst: 128 * KiB });
  expect(longestWait).toBeLessThan(15_000);
});

test("a file that has arrived and waits for a hook holds others back only until a probe is answered", async () => {
  const pacer = new SendPacer(() => false);
  const send = vi.fn();
  pacer.track(200 * KiB, new Promise(() => {}));
  pacer.enqueue(send);
  expect(send).not.toHaveBeenCalled();
  await pacer.trackProbe(Promise.resolve());
  expect(send).toHaveBeenCalledOnce();
});

test("a probe that only queued behind chunks on a slow link adds no room", async () => {
  const pacer = new SendPacer(() => false);
  pacer.track(KiB, Promise.resolve());
  const probed = pacer.trackProbe(Promise.resolve());
  pacer.track(200 * KiB, new Promise(() => {}));
  await probed;
  expect(pacer.hasRoom).toBe(false);
});
