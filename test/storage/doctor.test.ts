import { expect, it } from "vitest";
import { DoctorReport } from "../../src/cli/doctor/report.ts";
import { checkStore } from "../../src/cli/doctor/store.ts";
import { ExistsError } from "../../src/uploads/objects/object-store.ts";
import { bytesOf, MemoryStore } from "../support/memory-stores.ts";

/** Runs the doctor on a store whose methods `misbehave` replaces. It is given the proper ones. */
async function examine(misbehave = (_proper) => ({})) {
  const proper = new MemoryStore();
  const keys = new Set<string>();
  const faults = misbehave(proper);
  const objects = new Proxy(proper, {
    get:
      (_, name) =>
      (...args) => {
        if (args[0]?.key) keys.add(args[0].key);
        return faults[name] ? faults[name](...args) : proper[name](...args);
      },
  });
  const lines: string[] = [];
  const report = new DoctorReport((line) => lines.push(line));
  await checkStore(
    { objects, check: async () => {} },
    { title: "the store", keyTemplate: "up/{id}" },
    report,
  );
  const left = [];
  for (const key of keys) left.push(...(await proper.listMultiparts(key)), await proper.stat(key));
  return { findings: lines.filter((line) => !line.startsWith("ok")), lines, left: left.filter(Boolean) };
}

it("finds nothing wrong with a proper store, and leaves nothing in it", async () => {
  const { findings, lines, left } = await examine();
  expect([findings, left]).toEqual([[], []]);
  expect(lines).toContain("ok    A replaced part never ends up in the file");
});

it.each([
  [
    "keeps a damaged object",
    (store) => ({ put: (object, bytes) => store.put(object, bytesOf(...bytes.chunks)) }),
    /^warn .*kept a damaged object.*could be kept unnoticed/s,
  ],
  [
    "keeps a damaged part",
    (store) => ({ putPart: (to, number, bytes) => store.putPart(to, number, bytesOf(...bytes.chunks)) }),
    /^warn .*kept a damaged part/s,
  ],
  [
    "completes with whichever part came last",
    (store) => ({ completeMultipart: async (to) => store.completeMultipart(to, await store.listParts(to)) }),
    /^FAIL .*part that was not named.*late write from the old node/s,
  ],
  [
    "copies from the start, whatever the range",
    (store) => ({
      copyPart: (to, number, key, { start, end }) =>
        store.copyPart(to, number, key, { start: 0, end: end - start }),
    }),
    /^FAIL .*other bytes than the range.*parallel uploads/s,
  ],
  [
    "cannot copy",
    () => ({ copyPart: () => Promise.reject(new Error("Not implemented.")) }),
    /^FAIL .*copied into a part: not shown. Not implemented/s,
  ],
  [
    "looks at a key, and then writes whatever has happened since",
    (store) => ({
      async put({ ifAbsent, ...object }, bytes) {
        if (ifAbsent && (await store.stat(object.key))) throw new ExistsError();
        return store.put(object, bytes);
      },
    }),
    /^warn .*8 of 8 simultaneous writes succeeded/s,
  ],
  ["lists no multipart uploads", () => ({ listMultiparts: async () => [] }), /^warn .*lifecycle rule/s],
  [
    "loses its answer to the start of a multipart upload",
    (store) => {
      let calls = 0;
      return {
        async createMultipart(object) {
          const id = await store.createMultipart(object);
          if (++calls === 1) throw new Error("The connection broke.");
          return id;
        },
      };
    },
    /^FAIL +Send the parts.*connection broke/,
  ],
])("reports a store that %s, and leaves nothing in it", async (_, misbehave, finding) => {
  const { findings, left } = await examine(misbehave);
  expect([findings, left]).toEqual([[expect.stringMatching(finding)], []]);
});

it("names what it could not delete", async () => {
  const { findings } = await examine(() => ({ delete: async () => {} }));
  expect(findings).toEqual([expect.stringMatching(/^FAIL +Delete objects: The store still has \.partway\//)]);
});
