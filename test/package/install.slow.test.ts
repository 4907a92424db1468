import { appendFile, readFile, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { beforeAll, expect, test } from "vitest";
import { run, startChild } from "../../infra/child.ts";
import { whenListening } from "../../infra/partway.ts";
import { MiB, seededFile, sha256OfStream } from "../support/bytes.ts";
import { defer } from "../support/cleanup.ts";
import { copyOfWorkingTree, newcomer } from "../support/newcomer.ts";
import { tempDir } from "../support/temp.ts";

/** A repository of the working tree as it stands, committed or not. */
let origin: string;

async function serve(command: string, args: string[], shell) {
  const child = startChild(command, [...args, "--port", "0"], shell);
  defer(() => child.stop());
  return whenListening(child, 300_000);
}

async function expectUploadToWork(partway: string, url: string, shell) {
  const file = await seededFile(9 * MiB);
  const { id } = JSON.parse(await run(partway, ["upload", file.path, "--url", url, "--json"], shell));
  expect(await sha256OfStream((await fetch(`${url}/v1/uploads/${id}/content`)).body)).toBe(file.sha256);
  expect(await (await fetch(`${url}/partway/client.js`)).text()).toContain("createClient");
}

async function expectInstallToWork(source: string) {
  const shell = await newcomer(await tempDir());
  await writeFile(join(shell.cwd, "package.json"), "{}");
  await run("npm", ["install", source], shell);

  const partway = join(shell.cwd, "node_modules/.bin/partway");
  await expectUploadToWork(partway, (await serve(partway, ["serve"], shell)).url, shell);
  const script = `console.log(typeof (await import("partway")).createGateway, typeof (await import("partway/client")).createClient)`;
  expect(await run(process.execPath, ["--input-type=module", "-e", script], shell)).toBe(
    "function function\n",
  );
}

beforeAll(async () => {
  origin = await copyOfWorkingTree();
  const author = ["-c", "user.name=test", "-c", "user.email=test@example.com", "-c", "commit.gpgsign=false"];
  for (const args of [["init"], ["add", "."], [...author, "commit", "-m", "Snapshot"]]) {
    await run("git", args, { cwd: origin });
  }
});

test("in a fresh clone, npm start installs, builds and serves, passes SIGTERM on, and rebuilds after an edit", async () => {
  const shell = await newcomer(await tempDir());
  await run("git", ["clone", origin, "."], shell);

  const gateway = await serve("npm", ["start", "--"], shell);
  await expectUploadToWork(join(shell.cwd, "dist/cli/main.js"), gateway.url, shell);
  gateway.kill("SIGTERM");
  expect(await gateway.exited).toEqual({ code: 0, signal: null });
  expect(await run("git", ["status", "--porcelain"], shell)).toBe("");

  await appendFile(join(shell.cwd, "src/index.ts"), "export const edited = true;\n");
  expect((await serve("npm", ["start", "--"], shell)).stderr()).not.toContain("Installing");
  expect(await readFile(join(shell.cwd, "dist/index.js"), "utf8")).toContain("edited");
});

test("works when installed from npm pack in a fresh clone", async () => {
  const shell = await newcomer(await tempDir());
  await run("git", ["clone", origin, "."], shell);
  const [{ filename }] = JSON.parse(await run("npm", ["pack", "--json"], shell));
  await expectInstallToWork(join(shell.cwd, filename));
});

test("works when installed from a git URL", () => expectInstallToWork(`git+file://${origin}`));
