import { cp, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { beforeAll, expect, test } from "vitest";
import { parseAllDocuments } from "yaml";
import { run } from "../../infra/child.ts";
import { RELEASES } from "../../infra/release.ts";
import { VERSION } from "../../src/base/version.ts";
import { tempDir } from "../support/temp.ts";
import { CHART, find, helm, INSTALL_TIMEOUT } from "./chart.ts";
import { validateObjects } from "./kubernetes-schemas.ts";

beforeAll(async () => void (await helm("version")), INSTALL_TIMEOUT);

/** Renders as `helm upgrade --reuse-values` does: the release's defaults take the place of the chart's own. */
async function upgrade(commit: string, values: string, ...flags: string[]) {
  const chart = await tempDir();
  await cp(CHART, chart, { recursive: true });
  for (const path of ["values.yaml", `ci/${values}-values.yaml`]) {
    await writeFile(join(chart, path), await run("git", ["show", `${commit}:${CHART}/${path}`]));
  }
  const text = await helm(
    "template",
    "partway",
    chart,
    "-f",
    join(chart, `ci/${values}-values.yaml`),
    ...flags,
  );
  return parseAllDocuments(text).flatMap((document) => document.toJS() ?? []);
}

test.for(Object.entries(RELEASES))(
  "the values of release %s give pods of this version",
  async ([, commit]) => {
    for (const values of ["minimal", "single", "jwks", "full"]) {
      const objects = await upgrade(commit, values, "--set", "image.tag=,image.digest=");
      await validateObjects(objects);
      expect(find(objects, "Deployment").spec.template.spec.containers[0].image).toContain(`:${VERSION}`);
    }
  },
);

test("switching ClamAV on with values that lack its defaults says how to get them", async () => {
  await expect(upgrade(RELEASES["0.1.0"], "minimal", "--set", "clamav.enabled=true")).rejects.toThrow(
    "--reset-then-reuse-values",
  );
});
