// Copies package.json's version to every other place that names it. `npm version` runs this.
import { readFileSync, writeFileSync } from "node:fs";

const PLACES = {
  "src/base/version.ts": /(?<=VERSION = ").*(?=")/g,
  "helm/partway/Chart.yaml": /(?<=^version: ).*|(?<=^appVersion: ").*(?=")/gm,
  "examples/nextjs/package.json": /(?<=partway-sdk-).*(?=\.tgz)/g,
  "docs/apps.md": /(?<=partway-sdk-).*(?=\.tgz)/g,
  "docs/deploying.md": /(?<=example\.com\/partway:)[\w.-]+/g,
};

const { version } = JSON.parse(readFileSync("package.json", "utf8"));
for (const [path, pattern] of Object.entries(PLACES)) {
  writeFileSync(path, readFileSync(path, "utf8").replace(pattern, version));
}
