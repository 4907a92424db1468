import { readdirSync, readFileSync, renameSync, rmSync, writeFileSync } from "node:fs";
import type * as fs from "node:fs/promises";
import { mkdir, stat, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { setImmediate as nextTurn } from "node:timers/promises";
import { describe, expect, test, vi } from "vitest";
import Uploader from "../../src/siofu/index.ts";
import { MiB, seededBytes, sha256 } from "../support/bytes.ts";
import { tempDir } from "../support/temp.ts";
import { dropIn, file, filesIn, noDrafts, startApp } from "./app.ts";

const opened = vi.hoisted(() => []);

// Notes each file that is opened. It also refuses writes under "read-only", as a mode would not stop root.
vi.mock("node:fs/promises", async (original) => {
  const real = await original<typeof fs>();
  const refuseReadOnly = (path) => {
    if (`${path}`.includes("/read-only")) throw Object.assign(new Error("EROFS"), { code: "EROFS" });
  };
  return {
    ...real,
    async access(path, mode) {
      if (mode & real.constants.W_OK) refuseReadOnly(path);
      return real.access(path, mode);
    },
    async open(path, flags = "r", mode = undefined) {
      if (flags !== "r") refuseReadOnly(path);
      const handle = await real.open(path, flags, mode);
      opened.push({ path: `${path}`, handle });
      return handle;
    },
  };
});

// Base64 is one of the options that keep the drop-in client on the original wire.
describe.each([
  ["the native protocol", {}],
  ["the original wire", { useBuffer: false }],
])("over %s", (_wire, options) => {
  test("files land whole, and the app's buffers add up to them", async () => {
    const app = await startApp();
    const client = await dropIn(app.url, options);
    const sizes = [0, 1, 2 * MiB, 2 * MiB + 1];
    const endings = await client.send(...sizes.map((size) => file(`${size}.bin`, seededBytes(size))));
    expect(endings.map(({ success }) => success)).toEqual([true, true, true, true]);
    const expected = Object.fromEntries(sizes.map((size) => [`${size}.bin`, sha256(seededBytes(size))]));
    expect(await filesIn(app.dir, { drafts: true })).toEqual(expected);
    for (const [name, hash] of Object.entries(expected)) {
      const buffers = app.of("progress").flatMap(({ file, buffer }) => (file.name === name ? [buffer] : []));
      expect(sha256(Buffer.concat(buffers))).toBe(hash);
    }
  });

  test("16 files of one name at once are 16 files, each where its client was told", async () => {
    const app = await startApp();
    const client = await dropIn(app.url, { ...options, concurrency: 16 });
    await client.send(...Array.from({ length: 16 }, (_, index) => file("a.txt", `file ${index}`)));
    expect(readdirSync(app.dir)).toHaveLength(16);
    expect(client.of("load")).toHaveLength(16);
    for (const { name, file } of client.of("load")) {
      expect(readFileSync(join(app.dir, `${name}.txt`), "utf8")).toBe(await file.text());
    }
  });

  test("a name that another process takes meanwhile is left alone", async () => {
    const app = await startApp({}, (uploader) =>
      uploader.once("progress", ({ file }) => writeFileSync(file.pathName, "theirs")),
    );
    await (await dropIn(app.url, options)).send(file("a.txt", "ours"));
    expect(await filesIn(app.dir)).toEqual({ "a.txt": sha256("theirs"), "a-0.txt": sha256("ours") });
    expect(app.of("saved")[0].file).toMatchObject({ base: "a-0", pathName: join(app.dir, "a-0.txt") });
  });

  test("overwrite replaces a file, and only once the new one is whole", async () => {
    const seen = new Set();
    const app = await startApp({ overwrite: true }, (uploader) =>
      uploader.on("progress", ({ file }) => seen.add(readFileSync(file.pathName, "utf8"))),
    );
    await writeFile(join(app.dir, "a.txt"), "old");
    await (await dropIn(app.url, { ...options, chunkSize: 2 })).send(file("a.txt", "the new one"));
    expect([...seen]).toEqual(["old"]);
    expect(await filesIn(app.dir, { drafts: true })).toEqual({ "a.txt": sha256("the new one") });
  });

  test("a file can be moved inside saved, and the detail set there reaches the client", async () => {
    const elsewhere = await tempDir();
    const app = await startApp({}, (uploader) =>
      uploader.on("saved", ({ file }) => {
        renameSync(file.pathName, join(elsewhere, "moved"));
        file.clientDetail.hash = sha256(readFileSync(join(elsewhere, "moved")));
      }),
    );
    const bytes = seededBytes(3 * MiB);
    const [{ detail }] = await (await dropIn(app.url, options)).send(file("a.bin", bytes));
    expect(detail).toEqual({ hash: sha256(bytes) });
    expect(readdirSync(app.dir)).toEqual([]);
  });

  test.each([1, 2 * MiB + 1])("a file of %i bytes is closed by the time of saved", async (size) => {
    let closed = [];
    const app = await startApp({}, (uploader) =>
      uploader.on("saved", () => {
        closed = opened
          .filter(({ path }) => path.startsWith(`${app.dir}/`))
          .map(({ handle }) => handle.fd < 0);
      }),
    );
    await (await dropIn(app.url, options)).send(file("a.bin", seededBytes(size)));
    expect(new Set(closed)).toEqual(new Set([true]));
  });

  test.each(["file.dir", "uploader.dir"])(
    "a rename in start and a folder in %s hold for each file",
    async (way) => {
      const root = await tempDir();
      const waiting = [];
      const app = await startApp({}, (uploader) => {
        uploader.on("start", ({ file }) =>
          Object.assign(file, { name: `new ${file.name}`, from: file.name }),
        );
        uploader.uploadValidator = async ({ file }, callback) => {
          waiting.push(() => {
            (way === "file.dir" ? file : uploader).dir = join(root, file.from);
            callback(true);
          });
          await nextTurn();
          if (waiting.length === 2) for (const answer of waiting.splice(0).reverse()) answer();
        };
      });
      await (await dropIn(app.url, options)).send(file("a"), file("b"));
      expect(await filesIn(root)).toEqual({ "a/new a": sha256("a"), "b/new b": sha256("b") });
    },
  );

  test.each([
    ["cannot be made", (dir) => join(dir, "a file", "uploads"), true],
    ["is read-only", (dir) => join(dir, "read-only"), true],
    ["is missing", (dir) => join(dir, "new", "folder"), false],
  ])("with no error listener, a dir that %s crashes nothing", async (_case, dirIn, refused) => {
    const root = await tempDir();
    await writeFile(join(root, "a file"), "");
    await mkdir(join(root, "read-only"));
    const app = await startApp({ dir: dirIn(root) }, (uploader) => uploader.removeAllListeners("error"));
    const [ending] = await (await dropIn(app.url, options)).send(file("a.txt"));
    expect(ending).toMatchObject({ type: "complete", success: !refused });
    expect((await filesIn(root))["new/folder/a.txt"]).toBe(refused ? undefined : sha256("a.txt"));
  });

  test.each([false, true])(
    "a failed write is an error with its cause (emitChunkFail: %s)",
    async (emitChunkFail) => {
      const app = await startApp({ emitChunkFail }, (uploader) =>
        uploader.once("progress", () => rmSync(app.dir, { recursive: true })),
      );
      const [ending] = await (await dropIn(app.url, options)).send(file("a.bin", seededBytes(3 * MiB)));
      expect(ending).toMatchObject({ type: "complete", success: false });
      expect(app.of("error").map(({ error }) => error.code ?? error.message)).toEqual(
        emitChunkFail ? ["Write of chunk failed (ENOSPC?)", "ENOENT"] : ["ENOENT"],
      );
      expect(app.of("saved")).toEqual([]);
    },
  );

  test("abort in the middle tells the client, and leaves nothing", async () => {
    const app = await startApp({}, (uploader, socket) =>
      uploader.on("progress", ({ file }) => file.bytesLoaded > 2.5 * MiB && uploader.abort(file.id, socket)),
    );
    const client = await dropIn(app.url, options);
    const [ending] = await client.send(file("a.bin", seededBytes(6 * MiB)));
    expect(ending).toMatchObject({ type: "error", message: "File upload aborted by server", code: 0 });
    await client.send(file("b"));
    await noDrafts(app.dir);
    expect(readdirSync(app.dir)).toEqual(["b"]);
    expect(app.of("start")).toHaveLength(2);
  });

  test("a start listener or a validator that throws refuses its file, and no other", async () => {
    const warn = vi.spyOn(process, "emitWarning").mockImplementation(() => {});
    const app = await startApp({}, (uploader) => {
      uploader.on("start", ({ file }) => file.name === "a" && file.missing.field);
      uploader.uploadValidator = async ({ file }, callback) =>
        callback(file.name !== "b" || file.missing.field);
    });
    await (await dropIn(app.url, options)).send(file("a"), file("b"), file("c"));
    expect(readdirSync(app.dir)).toEqual(["c"]);
    expect(warn).toHaveBeenCalledTimes(2);
    warn.mockRestore();
  });

  test("two uploaders on one socket each take their own topic", async () => {
    const [photos, notes] = [await tempDir(), await tempDir()];
    const app = await startApp({ dir: notes }, (_uploader, socket) =>
      new Uploader({ dir: photos, topicName: "photos" }).listen(socket),
    );
    const client = await dropIn(app.url, options);
    await client.send(file("note"));
    client.uploader.topicName = "photos";
    await client.send(file("photo"));
    expect([readdirSync(notes), readdirSync(photos)]).toEqual([["note"], ["photo"]]);
  });

  test.each([0o640, "0444"])("mode %s holds for small and large files", async (mode) => {
    const app = await startApp({ mode });
    await (await dropIn(app.url, options)).send(file("small"), file("large", seededBytes(2 * MiB + 1)));
    await writeFile(join(app.dir, "plain"), "", { mode });
    const modes = await Promise.all(["plain", "small", "large"].map((name) => stat(join(app.dir, name))));
    expect(new Set(modes.map(({ mode }) => mode)).size).toBe(1);
  });

  test("cancel stops one file or all, running or queued, and leaves nothing", async () => {
    const app = await startApp();
    const client = await dropIn(app.url, { ...options, concurrency: 2 });
    // More than can be in flight, so that no file is sent whole before its cancel.
    const big = new Blob(Array(32).fill(new Blob([seededBytes(MiB)])));
    const [a, b, c, d] = [file("a", big), file("b"), file("c", big), file("d", big)];
    client.uploader.addEventListener("progress", (event) => {
      if (event.bytesLoaded < 2.5 * MiB) return;
      client.uploader.cancel(event.file === a ? a : undefined);
    });
    const endings = [...(await client.send(a, b)), ...(await client.send(c, d, file("queued")))];
    expect(endings.map(({ type, file }) => `${file.name} ${type}`).sort()).toEqual([
      "a cancel",
      "b complete",
      "c cancel",
      "d cancel",
      "queued cancel",
    ]);
    await vi.waitFor(() => expect(app.of("complete")).toHaveLength(4), 10_000);
    await noDrafts(app.dir);
    expect(readdirSync(app.dir)).toEqual(["b"]);
    expect(app.of("complete").filter(({ interrupt, file }) => interrupt && !file.success)).toHaveLength(3);
  });
});
