import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { parse } from "yaml";
import { run } from "../../infra/child.ts";
import { scrape } from "../ops/scrape.ts";
import { spawnGateway } from "../support/processes.ts";

const read = (path: string) => readFileSync(path, "utf8");
const { version } = JSON.parse(read("package.json"));

test("the chart, the examples, the manual and the changelog name the package's version", async () => {
  expect(parse(read("helm/partway/Chart.yaml"))).toMatchObject({ version, appVersion: version });
  const pattern = "(partway-sdk-|/partway:)[0-9]+[.][0-9]+[.][0-9]+";
  const named = await run("git", ["grep", "-IohE", pattern, "README.md", "docs", "examples", "helm", "sdk"]);
  expect(new Set(named.match(/[\d.]+$/gm))).toEqual(new Set([version]));
  expect(/^## (.*)/m.exec(read("CHANGELOG.md"))[1]).toBe(version);
});

test("a node shows that version in --version, its start-up log and its metrics", async () => {
  const node = await spawnGateway({ PARTWAY_METRICS_PORT: "0", PARTWAY_LOG_LEVEL: "info" });
  expect(await run(process.execPath, ["dist/cli/main.js", "--version"])).toBe(`${version}\n`);
  expect(node.logs()).toContainEqual(expect.objectContaining({ msg: "listening", version }));
  expect((await scrape(node)).sum("partway_build_info", { version })).toBe(1);
});
