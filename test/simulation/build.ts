import { mkdtemp, readFile, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath, pathToFileURL } from "node:url";
import { build } from "esbuild";
import type { runSchedule } from "./schedule.ts";

interface Edit {
  file: string;
  from: string;
  to: string;
}

/** Windows, blocks, the type check's head and memory pressure then all come into play with parts of 64 bytes. */
const SHRINK: Edit[] = [
  { file: "sizes.ts", from: "KiB = 1024;", to: "KiB = 1;" },
  { file: "blocks.ts", from: "256 * KiB", to: "16" },
  { file: "lane.ts", from: "64 * KiB", to: "0" },
  { file: "pipeline.ts", from: "MAX_SEGMENTS = 128", to: "MAX_SEGMENTS = 2" },
];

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
  reuse: { file: "reused-id.ts", from: "object?.label?.uploadId !== id", to: "true" },
  /** A node that finds the object in place completes the upload without its checks. */
  checks: {
    file: "finish-checks.ts",
    from: "session.checks ?? []",
    to: "(fenced.account && session.checks) || []",
  },
  /** A confirmation is answered, but lifts no deadline. */
  confirm: { file: "lifecycle.ts", from: "confirmed: true, confirmBy: undefined", to: "confirmed: true" },
  /** A lane replaces a range that is stored already. */
  "range-once": { file: "lane.ts", from: "ifAbsent: true", to: "ifAbsent: false" },
  /** A lane stores bytes that are not one range of the layout. */
  "range-layout": { file: "limits.ts", from: "end !== rangeEnd(start, size ?? 0, layout)", to: "false" },
  /** A writer adopts a range that does not follow its bytes. */
  "range-order": { file: "writer.ts", from: "segment.start !== tail.end", to: "false" },
  /** A writer believes any receipt. */
  "range-receipt": { file: "receipt.ts", from: "    throw new PartwayError(", to: "    new PartwayError(" },
  /** Lanes take memory that the node does not have. */
  "range-memory": { file: "budget.ts", from: "bytes > available", to: "false" },
  /** A split does not tell the upload's ending to look for ranges. */
  "range-strays": { file: "writer.ts", from: "split: true, strays: true", to: "split: true" },
  /** A tidy removes whatever its listing found, even if the id has a new upload by then. */
  tidy: { file: "strays.ts", from: "if (!current || (", to: "if (true || (" },
};

/** Loads the simulation with its edits made on the way, so that the source needs no switches. */
export async function load(mutation?: Edit): Promise<typeof runSchedule> {
  const pending = new Set([...SHRINK, mutation].filter(Boolean));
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
