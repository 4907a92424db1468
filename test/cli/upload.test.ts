import { mkdir, readdir, symlink, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { expect, test } from "vitest";
import { startChild } from "../../infra/child.ts";
import type { Env } from "../../infra/partway.ts";
import type { Upload } from "../../src/index.ts";
import { rig } from "../client/rig.ts";
import { MiB, seededBytes, seededFile } from "../support/bytes.ts";
import { defer } from "../support/cleanup.ts";
import { tokenFor } from "../support/gateway.ts";
import { spawnPartway } from "../support/processes.ts";
import { built } from "../support/services.ts";
import { tempDir } from "../support/temp.ts";

async function upload(args: string[], env: Env = {}) {
  const child = await spawnPartway(["upload", "--json", ...args], env);
  const { code } = await child.exited;
  const lines = child.stdout().split("\n").slice(0, -1);
  const uploads = lines.map((line): Upload => JSON.parse(line));
  return { code, stdout: child.stdout(), stderr: child.stderr(), uploads };
}

async function folderOf(files: Record<string, Uint8Array | string>) {
  const folder = join(await tempDir(), "album");
  await mkdir(join(folder, "inner"), { recursive: true });
  for (const [name, content] of Object.entries(files)) await writeFile(join(folder, name), content);
  return folder;
}

test("uploads a folder, goes on past bad files, and keeps names harmless", async () => {
  const { proxy, token, expectStored } = await rig({ maxFileSize: MiB });
  const good = {
    "inner/a.png": seededBytes(300_000),
    empty: Buffer.alloc(0),
    "\x1b[2J\n\x9b$(id)": Buffer.from("x"),
  };
  const folder = await folderOf({ ...good, "large\x1b": seededBytes(MiB + 1) });
  await symlink(folder, join(folder, "inner/loop"));
  const args = [join(folder, "../missing"), folder, join(folder, "empty"), "--meta", '{"a":1}'];
  const { code, stdout, stderr, uploads } = await upload(args, {
    PARTWAY_URL: `${proxy.url}/`,
    PARTWAY_TOKEN: token,
  });

  expect([code, uploads.length]).toEqual([1, 3]);
  for (const [name, content] of Object.entries(good)) {
    const stored = uploads.find((each) => each.name === `album/${name}`);
    expect(stored).toMatchObject({ state: "completed", meta: { a: 1 } });
    await expectStored(stored as Upload, content);
  }
  expect(uploads.map(({ type }) => type)).toContain("image/png");
  expect(stderr).toMatch(/missing: There is no such file/);
  expect(stderr).toMatch(/large\\u001b: .*\(file_too_large\)/);
  expect((stdout + stderr).replaceAll("\n", "")).not.toMatch(/\p{Cc}/u);
});

test("a link that leads out of the folder is uploaded only if the command names it", async () => {
  const { proxy, token } = await rig();
  const [folder, other] = [await folderOf({ a: "a" }), await folderOf({ secret: "s" })];
  await symlink("../a", join(folder, "inner/inside"));
  await symlink(join(other, "secret"), join(folder, "file"));
  await symlink(other, join(folder, "folder"));
  const env = { PARTWAY_URL: proxy.url, PARTWAY_TOKEN: token };
  const names = ({ uploads }) => uploads.map(({ name }) => name).sort();

  const plain = await upload([folder], env);
  expect([plain.code, names(plain)]).toEqual([1, ["album/a", "album/inner/inside"]]);
  expect(plain.stderr.match(/leads out of the folder/g)).toHaveLength(2);
  const named = await upload([folder, join(folder, "folder")], env);
  expect(named.code).toBe(0);
  expect(names(named)).toContain("album/folder/secret");
});

test.each([
  ["SIGINT", 130],
  ["SIGKILL", null],
] as const)("after %s, the same command sends only what is missing", async (signal, exitCode) => {
  const { proxy, token, expectStored } = await rig();
  const [done, halfDone] = [seededBytes(MiB, 1), seededBytes(4 * MiB, 2)];
  const args = [
    await folderOf({ a: done, b: halfDone }),
    "--url",
    proxy.url,
    "--token",
    token,
    ...["--concurrency", "1", "--connections", "1"],
  ];
  const env = { XDG_STATE_HOME: await tempDir() };
  const first = await spawnPartway(["upload", "--json", ...args], env);
  await proxy.afterBytes(2 * MiB, () => proxy.throttle(4 * MiB));
  await proxy.afterBytes(MiB, () => first.kill(signal));
  expect((await first.exited).code).toBe(exitCode);
  proxy.throttle(Infinity);
  proxy.cut();

  const sentBefore = proxy.bytes.up;
  const { code, uploads } = await upload(args, env);
  expect([code, uploads[0].id]).toEqual([0, JSON.parse(first.stdout().split("\n")[0]).id]);
  await expectStored(uploads[0], done);
  await expectStored(uploads[1], halfDone);
  expect(proxy.bytes.up - sentBefore).toBeLessThan(3 * MiB);
  expect(
    await readdir(join(env.XDG_STATE_HOME, "partway/uploads")).then((names) =>
      names.filter((name) => name.endsWith(".json")),
    ),
  ).toEqual([]);
});

test("run again with a token for another place, it stores the files there", async () => {
  const { gateway } = await rig({ maxFileSize: 10 });
  const folder = await folderOf({ a: "a", large: "x".repeat(11) });
  const env = { XDG_STATE_HOME: await tempDir() };
  const run = async (grant) =>
    (await upload([folder, "--url", gateway.url, "--token", await tokenFor("ada", { grant })], env)).uploads;
  const [first] = await run({ prefix: "red" });
  expect(await run({ prefix: "red", maxActive: 9 })).toMatchObject([{ id: first.id }]);
  expect(await run({ prefix: "blue" })).toMatchObject([{ key: expect.stringMatching(/^blue\//), size: 1 }]);
});

test("says once why it cannot start, with exit code 2", async () => {
  const { proxy, gateway } = await rig();
  const folder = await folderOf({ a: "a", b: "b" });
  proxy.refusing = true;
  const [unreachable, refused] = await Promise.all([
    upload([folder, "--url", proxy.url, "--connect-timeout", "200ms"]),
    upload([folder, "--url", gateway.url]),
  ]);
  expect(unreachable).toMatchObject({ code: 2, stderr: expect.stringMatching(/^error: Cannot reach .*\n$/) });
  expect(refused).toMatchObject({ code: 2, stderr: expect.stringMatching(/^error: .*--token.*\n$/) });
});

test("speaks msgpack, and uploads even where it cannot keep bookmarks", async () => {
  const { proxy, token, expectStored } = await rig({ socketParser: "msgpack" });
  const { path } = await seededFile(MiB);
  const args = [path, "--url", proxy.url, "--token", token, "--parser", "msgpack", "--name", "other.bin"];
  const { code, stderr, uploads } = await upload(args, { XDG_STATE_HOME: path });
  expect([code, uploads[0].name]).toEqual([0, "other.bin"]);
  expect(stderr).toMatch(/cannot be resumed/);
  await expectStored(uploads[0], seededBytes(MiB));
});

test("a program that never closes its client still ends", async () => {
  await built();
  const { proxy, token, expectStored } = await rig();
  const program = `
    import { createClient } from "partway/client";
    const [url, token] = process.argv.slice(1);
    for (const transport of ["websocket", "polling"]) {
      const client = createClient({ url, token, transports: [transport] });
      client.upload(new Blob(["ignored"]), { meta: { text: "a".repeat(9000) } });
      console.log((await client.upload(new Blob(["kept"])).done).id);
    }`;
  const child = startChild(process.execPath, ["--input-type=module", "-e", program, proxy.url, token]);
  defer(() => child.stop());
  expect([(await child.exited).code, child.stderr()]).toEqual([0, ""]);
  for (const id of child.stdout().trim().split("\n")) await expectStored({ id }, Buffer.from("kept"));
});

// Other systems refuse to make a file whose name is not Unicode.
test.runIf(process.platform === "linux")("uploads files and folders whose names are not UTF-8", async () => {
  const { proxy, token, expectStored } = await rig();
  const folder = await folderOf({});
  const onDisk = (name) => Buffer.concat([Buffer.from(`${folder}/`), Buffer.from(name, "latin1")]);
  await mkdir(onDisk("été"));
  for (const name of ["café.txt", "cafè.txt", "été/\x80.txt"]) await writeFile(onDisk(name), name);
  const env = { PARTWAY_URL: proxy.url, PARTWAY_TOKEN: token };

  const { uploads } = await upload([folder], env);
  expect(uploads.map(({ name }) => name).sort()).toEqual([
    "album/cafè.txt",
    "album/café.txt",
    "album/été/€.txt",
  ]);
  for (const each of uploads) await expectStored(each, Buffer.from(each.name.slice(6).replace("€", "\x80")));
  // This is how Node hands over an argument that a shell has expanded to such a name.
  expect((await upload([`${onDisk("été")}`], env)).uploads).toMatchObject([{ name: "été/€.txt" }]);
});
