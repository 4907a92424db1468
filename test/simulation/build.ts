import { mkdtemp, readFile, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath, pathToFileURL } from "node:url";
import { build } from "esbuild";
import type { runSchedule } from "./schedule.ts";
import type { Focus } from "./world.ts";

interface Edit {
  file: string;
  from: string;
  to: string;
  focus?: Focus;
}

/** Windows, blocks, the type check's head and memory pressure then all come into play with parts of 64 bytes. */
const SHRINK: Edit[] = [
  { file: "sizes.ts", from: "KiB = 1024;", to: "KiB = 1;" },
  { file: "blocks.ts", from: "256 * KiB", to: "16" },
  { file: "lane.ts", from: "64 * KiB", to: "0" },
  { file: "pipeline.ts", from: "MAX_SEGMENTS = 128", to: "MAX_SEGMENTS = 2" },
];

/** The same few names are hashed at every turn. */
const REMEMBER: Edit = {
  file: "ids.ts",
  from: 'export function digest(text: string, length: number): string {\n  return createHash("sha256").update(text).digest("hex")',
  to: `const digests = new Map();
  export function digest(text, length) {
    if (!digests.has(text)) digests.set(text, createHash("sha256").update(text).digest("hex"));
    return digests.get(text)`,
};

const LOSSES: Focus = { faults: ["lost writes"], sharing: false };
const LANES: Focus = { faults: [], checks: [], sharing: false, lanes: true };
const SHARING: Focus = { faults: [], sharing: true, slowToKey: true };

/** Each takes one safeguard out of src/uploads. */
export const MUTATIONS: Record<string, Edit> = {
  /** A writer commits whoever holds the upload by now. */
  epoch: {
    file: "fenced-session.ts",
    from: "this.retry(() => committer.apply(commit))",
    to: `this.retry(async () => {
      const expected = (await this.context.sessions.get(this.#session.id))?.revision ?? "";
      return committer.apply({ ...commit, swap: { ...commit.swap, expected } });
    })`,
  },
  /** A part is recorded as soon as the store has it, without waiting for those before it. */
  gapless: {
    file: "pipeline.ts",
    from: "written: Step): Promise<void> {\n    return this.#inOrder(",
    to: `written: Step): Promise<void> {
    return ((step) => {
      const done = step();
      this.#inOrder(() => done).catch(() => {});
      return done;
    })(`,
  },
  /** A finish ignores the sender's checksum. */
  crc: { file: "limits.ts", from: "crc32 !== held.crc32", to: "false" },
  /** Each node goes by its own clock. */
  clock: { file: "shared-clock.ts", from: "!this.#sessions.time", to: "true" },
  /** A reused id replaces the object of the earlier upload. */
  reuse: { file: "occupant.ts", from: "    const message = ", to: "    return; const message = " },
  /** A file that no client waits for is published without its checks. */
  checks: {
    file: "publish.ts",
    from: "await runChecks(",
    to: "if (patient) await runChecks(",
    focus: { checks: ["hook"], faults: ["crash before"] },
  },
  /** A node that carries on a file's checks begins again with the first. */
  passes: { file: "run-checks.ts", from: "!before.includes(each)", to: "true" },
  /** A file is written at its key, and checked there. */
  staging: { file: "new-session.ts", from: "{ checks, staged: true }", to: "{ checks }" },
  /** A copy of a staged object counts as a file. */
  label: { file: "label.ts", from: ".owner === UNCHECKED", to: ".owner === null" },
  /** Any upload may replace the file at its key. */
  occupant: { file: "occupant.ts", from: "if (session.replace) return", to: "return" },
  /** A write to a key that was free a moment ago has no condition. */
  condition: {
    file: "occupant.ts",
    from: "write(object === undefined)",
    to: "write(false)",
    focus: { ...SHARING, checks: ["hook"] },
  },
  /** A cancel wins over a file that is on its way over another. */
  replacing: {
    file: "publish.ts",
    from: "{ replacing: fenced.session.replace }",
    to: "{}",
    focus: { ...SHARING, checks: ["hook"], verb: "cancel", meddling: 0.7 },
  },
  /** The deadline deletes a file whose marker has gone. */
  marker: {
    file: "fate.ts",
    from: "const isOpen = ",
    to: "const isOpen = true || ",
    focus: { ...LOSSES, meddling: 0 },
  },
  /** A deletion overrules a confirmation that came first. */
  decision: {
    file: "fate.ts",
    from: "{ ifAbsent: true }",
    to: "{}",
    focus: { ...LOSSES, verb: "remove", meddling: 0 },
  },
  /** A deletion is answered before the file has gone. */
  answer: { file: "removals.ts", from: "if (settled.deleted) await", to: "if (false) await" },
  /** A deletion believes a record that has no seal. */
  "lost-seal": {
    file: "removals.ts",
    from: "if (!lost) return known;",
    to: "return known;",
    focus: { ...LOSSES, verb: "remove" },
  },
  /** An erased upload whose ending was lost becomes a file. */
  tombstone: {
    file: "tombstones.ts",
    from: "await objects.stat(keyOf(session))",
    to: "false",
    focus: { ...LOSSES, verb: "erase", meddling: 1 },
  },
  /** An erased upload whose record has gone is resumed as a new one. */
  resume: {
    file: "creation.ts",
    from: "if (request.resume) await",
    to: "if (false) await",
    focus: { ...LOSSES, verb: "erase", meddling: 1 },
  },
  /** No note says where an owner's file is. */
  "owner-notes": { file: "write-object.ts", from: "policy.ownerNotes && !partial", to: "false" },
  /** A confirmation is answered, but lifts no deadline. */
  confirm: { file: "lifecycle.ts", from: "confirmed: true, confirmBy: undefined", to: "confirmed: true" },
  /** A lane replaces a range that is stored already. */
  "range-once": { file: "lane.ts", from: "ifAbsent: true", to: "ifAbsent: false" },
  /** A lane stores bytes that are not one range of the layout. */
  "range-layout": {
    file: "limits.ts",
    from: "end !== rangeEnd(start, size ?? 0, layout)",
    to: "false",
    focus: LANES,
  },
  /** A writer adopts a range that does not follow its bytes. */
  "range-order": { file: "writer.ts", from: "segment.start !== tail.end", to: "false" },
  /** A writer believes any receipt. */
  "range-receipt": { file: "receipt.ts", from: "    throw new PartwayError(", to: "    new PartwayError(" },
  /** Lanes take memory that the node does not have. */
  "range-memory": { file: "budget.ts", from: "bytes > available", to: "false" },
  /** A split does not tell the upload's ending to look for ranges. */
  "range-strays": { file: "writer.ts", from: "split: true, strays: true", to: "split: true", focus: LANES },
  /** A tidy removes whatever its listing found, even if the id has a new upload by then. */
  tidy: { file: "strays.ts", from: "if (!current || (", to: "if (true || (" },
};

/** Loads the simulation with its edits made on the way, so that the source needs no switches. */
export async function load(mutation?: Edit): Promise<typeof runSchedule> {
  const pending = new Set([...SHRINK, REMEMBER, mutation].filter(Boolean));
  const edited = async ({ path }: { path: string }) => {
    let contents = await readFile(path, "utf8");
    for (const edit of pending) {
      if (!path.endsWith(`/${edit.file}`) || !contents.includes(edit.from)) continue;
      contents = contents.replace(edit.from, edit.to);
      pending.delete(edit);
    }
    return { contents, loader: "ts" as const };
  };
  const folder = await mkdtemp(join(tmpdir(), "partway-simulation-"));
  try {
    const outfile = join(folder, "schedule.mjs");
    await build({
      entryPoints: [fileURLToPath(new URL("schedule.ts", import.meta.url))],
      outfile,
      bundle: true,
      platform: "node",
      format: "esm",
      target: "node20",
      // Some of file-type's dependencies are CommonJS.
      banner: {
        js: 'import { createRequire } from "node:module"; const require = createRequire(import.meta.url);',
      },
      plugins: [
        {
          name: "edits",
          setup: ({ onLoad }) => onLoad({ filter: /src\/(base|file-types|uploads)\// }, edited),
        },
      ],
    });
    for (const { file, from } of pending)
      throw new Error(`${file} no longer holds "${from}". Update its edit.`);
    return (await import(pathToFileURL(outfile).href)).runSchedule;
  } finally {
    await rm(folder, { recursive: true });
  }
}
