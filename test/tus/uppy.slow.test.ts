import { readFile } from "node:fs/promises";
import { createServer } from "node:http";
import { build } from "esbuild";
import { expect, test } from "vitest";
import { listen } from "../../infra/ports.ts";
import { seededFile } from "../support/bytes.ts";
import { launchChromium } from "../support/chromium.ts";
import { defer } from "../support/cleanup.ts";
import { doomedCluster, SIZE } from "./outage.ts";

/** The set-up that the manual shows, with a file input around it. */
async function pageScript(endpoint: string) {
  const manual = await readFile(new URL("../../docs/tus.md", import.meta.url), "utf8");
  const setUp = /```js\n(import Uppy[^`]*(?:`[^`\n]*`[^`]*)*)```/.exec(manual)?.[1] ?? "";
  const contents = `${setUp.replace("https://uploads.example.com/files", endpoint)}
    uppy.on("complete", ({ failed }) => { document.title = failed[0]?.error ?? "uploaded"; });
    document.querySelector("input").onchange = ({ target: { files: [data] } }) =>
      uppy.addFile({ name: data.name, type: data.type, data });`;
  const stdin = { contents, resolveDir: import.meta.dirname };
  return (await build({ stdin, bundle: true, write: false })).outputFiles[0]?.text;
}

test("Uppy in Chromium, on another origin, outlives a SIGKILL and a SIGTERM", async () => {
  const pages = new Map<string | undefined, string | undefined>();
  const app = createServer(({ url }, response) => response.end(pages.get(url)));
  const origin = `http://127.0.0.1:${await listen(app)}`;
  defer(() => app.close().closeAllConnections());
  const cluster = await doomedCluster({ PARTWAY_ALLOWED_ORIGINS: origin });
  pages.set("/", '<!doctype html><input type="file"><script src="/app.js"></script>');
  pages.set("/app.js", await pageScript(cluster.endpoint));
  pages.set("/upload-token", cluster.token);

  const page = await (await launchChromium()).newPage();
  const methods: string[] = [];
  page.on("request", (request) => methods.push(request.method()));
  await page.goto(origin);
  const file = await seededFile(SIZE, { name: "Menü 报告.bin" });
  await Promise.all([
    cluster.killAndDrain(),
    page.setInputFiles("input", file.path),
    page.waitForFunction("document.title", undefined, { timeout: 120_000 }),
  ]);
  expect(await page.title()).toBe("uploaded");
  expect(methods.filter((method) => method === "POST")).toHaveLength(1);
  expect(methods).toContain("HEAD");
  await cluster.expectOnly(file);
});
