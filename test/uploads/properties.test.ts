import { setImmediate as tick } from "node:timers/promises";
import { crc32 } from "node:zlib";
import fc from "fast-check";
import { expect, test } from "vitest";
import { hasCode } from "../../src/protocol/errors.ts";
import { MAX_PARTS, planPartSize } from "../../src/uploads/session/layout.ts";
import { MiB, seededBytes } from "../support/bytes.ts";
import { runDeferred } from "../support/cleanup.ts";
import { createWorld, openWriter, PART, requestFor, sendAll } from "./world.ts";

const seed = Number(process.env.SEED ?? 1);

test("parts are the least whole size of which 10,000 suffice", () => {
  const nearEdge = fc.tuple(fc.integer({ min: 5, max: 600 }), fc.integer({ min: -1, max: 1 }));
  const sizes = fc.oneof(
    fc.integer({ min: 0, max: 5 * 2 ** 40 }),
    nearEdge.map(([mebibytes, off]) => mebibytes * MiB * MAX_PARTS + off),
  );
  fc.assert(
    fc.property(sizes, fc.integer({ min: 5, max: 64 }), (size, least) => {
      const part = planPartSize(size, least * MiB);
      expect(part).toBeGreaterThanOrEqual(least * MiB);
      expect(Math.ceil(size / part)).toBeLessThanOrEqual(MAX_PARTS);
      if (part > least * MiB) expect(Math.ceil(size / (part - MiB))).toBeGreaterThan(MAX_PARTS);
    }),
    { seed, numRuns: 2000 },
  );
});

const fileSize = fc.oneof(
  fc.nat(9 * PART),
  fc.tuple(fc.nat(4), fc.integer({ min: -1, max: 1 })).map(([parts, off]) => Math.max(0, parts * PART + off)),
);

const move = fc.oneof(
  {
    weight: 6,
    arbitrary: fc.record({ send: fc.nat(2.5 * PART), repeat: fc.oneof(fc.constant(0), fc.nat(PART)) }),
  },
  { weight: 2, arbitrary: fc.constant("wait" as const) },
  {
    weight: 3,
    arbitrary: fc.record({ leave: fc.constantFrom("pause", "crash", "silently"), to: fc.nat(2) }),
  },
);

test("any chunking, with repeats and takeovers, stores the file and nothing else", async () => {
  await fc.assert(
    fc.asyncProperty(
      fileSize,
      fc.boolean(),
      fc.array(move, { maxLength: 40, size: "max" }),
      async (size, sized, moves) => {
        const world = createWorld({ handoverWait: 1 });
        const nodes = [world.node(), world.node(), world.node({ deaf: true })];
        const file = seededBytes(size, size);
        const request = requestFor(file, sized ? {} : { size: null });
        let writer = await openWriter(nodes[0], request);
        let stored = 0;

        for (const each of moves) {
          const { received, limit } = writer.position;
          if (each === "wait") {
            await tick();
          } else if ("send" in each) {
            const from = Math.max(0, received - each.repeat);
            writer.write(from, file.subarray(from, Math.min(from + each.send, limit)));
          } else {
            if (each.leave === "pause") expect((await writer.release()).offset).toBe(received);
            if (each.leave === "crash") await writer.fail(new Error("crash"));
            writer = await openWriter(nodes[each.to], request);
          }
          const { offset, crc32: checksum } = writer.session;
          expect(offset).toBeGreaterThanOrEqual(stored);
          expect(checksum).toBe(crc32(file.subarray(0, offset)));
          stored = offset;
        }

        const session = await sendAll(nodes[0], file, request).catch((error) =>
          hasCode(error, "rewound") ? sendAll(nodes[0], file, request) : Promise.reject(error),
        );
        await world.expectStored(session, file);
        await runDeferred();
        expect(nodes.map((node) => node.context.budget.used)).toEqual([0, 0, 0]);
      },
    ),
    { seed, numRuns: 300 },
  );
});
