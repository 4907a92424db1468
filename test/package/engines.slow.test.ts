import { readFile, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { expect, test } from "vitest";
import { run } from "../../infra/child.ts";
import { newcomer } from "../support/newcomer.ts";
import { tempDir } from "../support/temp.ts";

const { engines, dependencies, peerDependencies } = JSON.parse(await readFile("package.json", "utf8"));

test("with no lockfile, every package that an app gets runs on the oldest Node that `engines` names", async () => {
  const app = await newcomer(await tempDir());
  const manifest = { dependencies: { ...dependencies, ...peerDependencies } };
  await writeFile(join(app.cwd, "package.json"), JSON.stringify(manifest));
  await run("npm", ["install", "--package-lock-only", "--ignore-scripts"], app);
  const query = async (selector: string) =>
    JSON.parse(await run("npm", ["query", "--package-lock-only", selector], app)).map(({ pkgid }) => pkgid);

  const oldest = `${/\d+\.\d+/.exec(engines.node)}.0`;
  const fitting = await query(`:semver(${oldest}, :attr(engines, [node]), satisfies)`);
  const demanding = await query(":attr(engines, [node])");
  expect(fitting.length).toBeGreaterThan(0);
  expect(demanding.filter((each) => !fitting.includes(each))).toEqual([]);
});
