import { crc32 } from "node:zlib";
import { expect, test, vi } from "vitest";
import { MemoryBudget } from "../../src/uploads/memory/budget.ts";
import { KiB, MiB, seededBytes, sha256 } from "../support/bytes.ts";
import { defer } from "../support/cleanup.ts";
import { createWorld, openWriter, requestFor, sendUpTo } from "./world.ts";

/** A budget in which four files of 1 MiB run at once. */
function burstOf(count: number) {
  vi.useFakeTimers({ toFake: ["performance", "setTimeout", "clearTimeout"] });
  defer(() => vi.useRealTimers());
  const node = { saturated: true };
  const budget = new MemoryBudget(16 * MiB, Infinity, () => () => node.saturated);
  function join(size = MiB, arrived = 0) {
    const account = budget.open(arrived);
    account.onRoom = () => budget.grant(account, 16 * KiB);
    budget.expectWhole(account, size);
    account.onRoom();
    return account;
  }
  const accounts = Array.from({ length: count }, () => join());
  const withWindow = () => accounts.flatMap(({ window }, index) => (window > 0 ? [index] : []));
  return { node, budget, accounts, join, withWindow };
}

test("uploads run in order of arrival, past one that has left", () => {
  const { budget, accounts, withWindow } = burstOf(8);
  expect(withWindow()).toEqual([0, 1, 2, 3]);
  budget.close(accounts[4]);
  budget.close(accounts[1]);
  expect(withWindow()).toEqual([0, 2, 3, 5]);
  for (const account of accounts) budget.close(account);
  expect([budget.used, vi.getTimerCount()]).toEqual([0, 0]);
});

test("a node with time to spare holds nobody back, until it is saturated again", () => {
  const { node, budget, accounts, withWindow } = burstOf(8);
  node.saturated = false;
  vi.advanceTimersByTime(250);
  expect(withWindow()).toHaveLength(8);

  node.saturated = true;
  vi.advanceTimersByTime(250);
  for (const account of accounts) {
    budget.receive(account, account.window);
    budget.grant(account, 16 * KiB);
  }
  expect(withWindow()).toEqual([0, 1, 2, 3]);
});

test("senders that send nothing lose their place, and nobody waits for more than 15 s", () => {
  const { withWindow } = burstOf(60);
  vi.advanceTimersByTime(3000);
  expect(withWindow()).toHaveLength(8);
  vi.advanceTimersByTime(12_000);
  expect(withWindow()).toHaveLength(60);
});

test("uploads that have waited their longest hold up none of those that come later", () => {
  const { budget, accounts, join } = burstOf(60);
  vi.advanceTimersByTime(15_000);
  for (const account of accounts.slice(0, 24)) budget.close(account);
  for (const account of Array.from({ length: 4 }, () => join())) expect(account.window).toBeGreaterThan(0);
});

test("a tiny file, and one that came with its request, do not queue", () => {
  const { budget, join } = burstOf(8);
  expect(join(4 * KiB).window).toBeGreaterThan(0);
  const inline = join(MiB, KiB);
  budget.grant(inline, 16 * KiB);
  expect(inline.window).toBe(16 * KiB);
});

test.each([
  ["parks nothing if it queues", () => () => true, false],
  ["is parked if it does not", undefined, true],
])("a burst of four times the budget %s", async (_, watchLoad, parks) => {
  const world = createWorld({ memoryBudget: 2 * MiB, partSize: 256 * KiB });
  const node = world.node({ watchLoad });
  let resent = 0;
  node.events.on("resent", (bytes) => (resent += bytes));
  const files = Array.from({ length: 32 }, (_, seed) => seededBytes(256 * KiB, seed));
  const writers = await Promise.all(
    files.map((file, index) => openWriter(node, requestFor(file, { key: `file ${index}` }))),
  );

  await Promise.all(
    writers.map(async (writer, index) => {
      const file = files[index];
      for (let at = 0; at < file.length; at += 16 * KiB)
        await writer.append(file.subarray(at, at + 16 * KiB));
      const { key } = await writer.finish(crc32(file));
      expect(sha256(world.objects.objects.get(key)?.data ?? "")).toBe(sha256(file));
    }),
  );
  expect(resent > 0).toBe(parks);
});

test("a file of several parts does not queue", async () => {
  const node = createWorld({ memoryBudget: 2 * MiB, partSize: 256 * KiB }).node({
    watchLoad: () => () => true,
  });
  const limits = [];
  for (const [index, size] of [256, 256, 256, 257].entries()) {
    const writer = await openWriter(node, { key: `file ${index}`, name: "file.bin", size: size * KiB });
    limits.push(writer.position.limit > 0);
  }
  expect(limits).toEqual([true, true, false, true]);
});

test("a file does not queue again when it resumes", async () => {
  const node = createWorld({ memoryBudget: 2 * MiB, partSize: 256 * KiB }).node({
    watchLoad: () => () => true,
  });
  const file = seededBytes(256 * KiB);
  await (await sendUpTo(node, file, 16 * KiB)).release();
  for (const key of ["one", "two"]) await openWriter(node, requestFor(file, { key }));
  const { position } = await openWriter(node, requestFor(file));
  expect(position.limit).toBeGreaterThan(position.received);
});
