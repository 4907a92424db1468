import { beforeAll, expect, test } from "vitest";
import { built, s3Bucket } from "../support/services.ts";
import { amnesia } from "./amnesia.ts";
import { LOSSLESS_FAULTS } from "./faults.ts";
import { forgetting } from "./forgetting.ts";
import { storm } from "./storm.ts";

beforeAll(built);

test("through every fault but a Redis failover, uploads end whole and announced, and leave nothing", async () => {
  const options = { seed: 1, uploads: 60, faults: LOSSLESS_FAULTS.length, brief: true };
  const { world, figures } = await storm(await s3Bucket(), options);
  expect(world.broken).toEqual([]);
  expect(figures.completed + figures.cancelled + figures.refused).toBe(options.uploads);
  const kinds = [
    "refused",
    "passed by the finish hook",
    "confirmed",
    "deleted at their deadline",
    "deleted on request",
    "ranges stored by lanes",
  ];
  expect(kinds.filter((kind) => figures[kind] === 0)).toEqual([]);
});

test("when Redis loses everything, native and tus clients start again, finish, and leave nothing", async () => {
  const { world, figures } = await amnesia(await s3Bucket(), { seed: 1, uploads: 6 });
  expect(world.broken).toEqual([]);
  expect(figures.completed).toBe(6);
});

test("whatever Redis loses, no file that should stay is deleted, and none that should be hidden is served", async () => {
  const { world, figures } = await forgetting(await s3Bucket(), { seed: 1, rounds: 2, uploads: 7 });
  expect(world.broken).toEqual([]);
  expect(Object.keys(figures).sort()).toEqual([
    "confirmed",
    "copied and erased",
    "copied before its check",
    "copied from outside",
    "deleted by its owner",
    "erased by key",
    "kept",
    "refused",
  ]);
});
