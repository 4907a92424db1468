import { readFile } from "node:fs/promises";
import { expect, it } from "vitest";
import { checkLifecycle } from "../../src/cli/doctor/lifecycle.ts";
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
    has: (_, name) => name in faults,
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
  ["has a node relay its copies", () => ({ hasRelayed: true }), /^warn .*copies by itself.*through a node/s],
  [
    "ignores the condition on Complete",
    (store) => ({ completeMultipart: ({ key, id }, parts) => store.completeMultipart({ key, id }, parts) }),
    /^warn .*key that is taken: not shown/,
  ],
  [
    "takes no notes",
    (store) => ({
      put: (object, bytes) =>
        object.key.startsWith(".partway-notes/")
          ? Promise.reject(new Error("Denied."))
          : store.put(object, bytes),
    }),
    /^FAIL +Write, list and read a note: Denied/,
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

async function verdictOn(rules) {
  const lines: string[] = [];
  await checkLifecycle(rules, new DoctorReport((line) => lines.push(line)));
  return lines.join();
}

it.each([
  [{ Filter: {} }, "warn"],
  [{ Filter: { Prefix: ".partway" } }, "warn"],
  [{ Filter: { And: { Prefix: ".partway-notes/owners/", ObjectSizeLessThan: 99 } } }, "warn"],
  [{ Expiration: { Date: new Date(0) } }, "warn"],
  [{ Prefix: "uploads/" }, "ok"],
  [{ Filter: { And: { Prefix: "uploads/" } } }, "ok"],
  [{ Filter: { Tag: { Key: "a", Value: "b" } } }, "ok"],
  [{ Filter: { ObjectSizeGreaterThan: 1e6 } }, "ok"],
  [{ Status: "Disabled" }, "ok"],
])("judges an expiry rule with %j: %s", async (rule, level) => {
  const rules = [{ ID: "tidy", Status: "Enabled", Expiration: { Days: 9 }, ...rule }];
  expect(await verdictOn(Promise.resolve(rules))).toMatch(level === "ok" ? /^ok/ : /^warn.*"tidy"/);
});

it("passes the shipped lifecycle rules, and says so if it cannot see the bucket's", async () => {
  const shipped = readFile("infra/aws/lifecycle.json", "utf8").then((json) => JSON.parse(json).Rules);
  expect(await verdictOn(shipped)).toMatch(/^ok/);
  expect(await verdictOn(Promise.reject(new Error("Denied.")))).toMatch(/^warn.*not shown. Denied/);
});
