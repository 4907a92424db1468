import { readFile } from "node:fs/promises";
import { build } from "esbuild";
import type { BrowserContext, Page, Route } from "playwright-core";
import sharp from "sharp";
import { beforeAll, expect, test } from "vitest";
import { createAdmin } from "../../src/backend/index.ts";
import type { PartwayUploader } from "../../src/page/index.ts";
import { MiB, seededFile } from "../support/bytes.ts";
import { launchChromium } from "../support/chromium.ts";
import { JWT_SECRET } from "../support/gateway.ts";
import { built } from "../support/services.ts";
import { until } from "../support/until.ts";
import { choose, openTab, press, rows, shown, startApp, textFile, withElement } from "./browser.ts";

let browser: BrowserContext;
beforeAll(async () => {
  browser = await (await launchChromium()).newContext();
});

const form = (attributes: string) =>
  withElement(
    () =>
      `<form novalidate><fieldset><partway-uploader name="files" token-url="/token" ${attributes}></partway-uploader></fieldset><button>Save</button></form>`,
  );
const formValue = (page: Page) => page.evaluate<string[]>("new FormData(document.forms[0]).getAll('files')");
const validation = (page: Page) => page.evaluate("document.forms[0].elements.files.validationMessage");
const addFiles = (page: Page, count: number, size: number) =>
  page
    .locator("partway-uploader")
    .evaluate(
      (uploader: PartwayUploader, [length, bytes]) =>
        uploader.add(
          Array.from(
            { length },
            (_, n) => new File([new Uint8Array(bytes)], `${n}.bin`, { lastModified: 1 }),
          ),
        ),
      [count, size],
    );

test("is a form field: limits, validity, events, a value that outlives a refresh, reset and submit", async () => {
  const { app, network, completed } = await startApp(
    form('required accept=".txt" max-files="2" max-file-size="2MB"'),
  );
  const page = await openTab(browser, app);
  await until(async () => (await validation(page)) === "Add a file.");
  await page.evaluate(`heard = new Set(); for (const name of ["added", "progress", "completed", "failed", "removed"])
    addEventListener("partway-" + name, () => heard.add(name)); addEventListener("change", () => heard.add("change"))`);
  network.throttle(MiB / 10);
  const sizes = { "a.txt": MiB, "b.exe": 1, "c.txt": 3 * MiB, "d.txt": 1, "e.txt": 1 };
  await choose(
    page,
    Object.entries(sizes).map(([name, size]) => textFile(name, "x".repeat(size))),
  );
  await shown(page, /a\.txt.*Uploading.*of/);
  expect(await page.locator("[part=name]").allTextContents()).toEqual([
    "b.exe",
    "c.txt",
    "e.txt",
    "a.txt",
    "d.txt",
  ]);
  expect(
    await page
      .getByRole("button", { name: /^Retry .*\./ })
      .evaluateAll((all) => all.map((each) => each.ariaLabel)),
  ).toEqual(["Retry e.txt"]);
  await shown(page, /b\.exe.*Accepted: TXT\./);
  await press(page, "Save");
  expect([page.url(), await validation(page)]).toEqual([`${app}/`, expect.stringMatching(/^Wait/)]);
  network.throttle(Infinity);
  await page.getByText("2 of 5 files uploaded, 3 failed").first().waitFor();
  await press(page, "Remove d.txt");
  await press(page, "Retry failed");
  await shown(page, /e\.txt.*Uploaded/);
  const ids = ["a.txt", "e.txt"].map((name) => completed.find((upload) => upload.name === name)?.id);
  expect([await formValue(page), completed.length, await validation(page)]).toEqual([ids, 3, ""]);
  expect(await page.evaluate("heard.size")).toBe(6);

  await page.reload();
  await shown(page, /c\.txt.*Failed.*larger than the limit of 2 MB/);
  expect(await formValue(page)).toEqual(ids);
  await page.evaluate("document.querySelector('fieldset').disabled = true");
  expect([
    await formValue(page),
    await page.getByRole("button", { name: "Choose files" }).isDisabled(),
  ]).toEqual([[], true]);
  await page.evaluate("document.querySelector('fieldset').disabled = false");
  await press(page, "Save");
  await page.waitForURL(`${app}/?files=${ids[0]}&files=${ids[1]}`);

  await page.goto(app);
  await choose(page, textFile("next.txt"));
  await shown(page, /next\.txt.*Uploaded/);
  expect(await formValue(page)).toHaveLength(1);
  await page.evaluate("document.forms[0].reset()");
  expect([await formValue(page), await rows(page).count()]).toEqual([[], 0]);
});

test.each([
  ["its scope", (n: string) => `scope="${n}" token-url="/token?record=${n}"`],
  ["its page's address", (n: string) => `name="files" token-url="/token?record=${n}"`],
  ["its meta", (n: string) => `meta='{"record":"${n}"}' token-url="/token"`],
])("an upload stays with the field and the record that %s names", async (_, attributes) => {
  const other = '<partway-uploader name="avatar" token-url="/token"></partway-uploader>';
  const { app, network, completed } = await startApp(
    withElement((path) => `<partway-uploader ${attributes(path.slice(1))}></partway-uploader>${other}`),
  );
  const file = await seededFile(4 * MiB);
  const page = await openTab(browser, `${app}/1`);
  const field = page.locator("partway-uploader").first();
  network.throttle(MiB / 2);
  await choose(field, file.path);
  await shown(page, /Uploading\s[\d.]+\s[kM]B\sof/);
  await page.goto("about:blank");
  network.throttle(Infinity);
  await page.goto(`${app}/1`);
  // Less than a part was sent, so only the gateway knows that it has stored anything.
  await shown(page, /Interrupted\s[\d.]+\s[kM]B\sof/);
  expect(await rows(page).count()).toBe(1);

  await page.goto(`${app}/2`);
  await choose(field, file.path);
  await shown(page, "Uploaded");
  expect([await rows(page).count(), completed.map(({ meta }) => meta)]).toEqual([1, [{ record: "2" }]]);
});

test("a batch keeps its counts across a refresh, and picking it again sends only the rest", async () => {
  const { app, network, completed } = await startApp(form(""));
  const page = await openTab(browser, app);
  network.throttle(MiB / 2);
  // However slow the machine, the batch is still under way at the refresh.
  const slowed = network.afterBytes(100 * 20_000, () => network.throttle(MiB / 20));
  await addFiles(page, 300, 20_000);
  await slowed;
  await until(() => completed.length > 60);
  await page
    .locator(".overall")
    .filter({ hasText: /of\s6\.00\sMB.*left/ })
    .waitFor();
  await page.reload();
  await page
    .getByText(/^\d{2,3} of 300 files uploaded/)
    .first()
    .waitFor();
  expect(await rows(page).count()).toBe(6);
  network.throttle(Infinity);
  await addFiles(page, 300, 20_000);
  // A busy machine may take any time over the rest, so only a standstill fails.
  for (let done = completed.length; done < 300; done = completed.length)
    await until(() => completed.length > done);
  await page.getByText("300 of 300 files uploaded").first().waitFor();
  expect((await formValue(page)).sort()).toEqual(completed.map(({ id }) => id).sort());
});

test("5,000 files make a short list, and can all be cancelled", async () => {
  const { app, network } = await startApp(form(""));
  const page = await openTab(browser, app);
  network.throttle(MiB / 10);
  await addFiles(page, 5000, 20_000);
  await page
    .getByText(/of 5,000 files uploaded/)
    .first()
    .waitFor();
  expect(await rows(page).count()).toBe(6);
  await press(page, "Show more (4,994)");
  expect(await rows(page).count()).toBe(56);
  await page.getByRole("button", { name: "Cancel 40.bin" }).dblclick();
  await page
    .getByText(/of 5,000 files uploaded, 1 cancelled/)
    .first()
    .waitFor();
  await press(page, "Cancel all");
  network.throttle(Infinity);
  await until(async () => (await validation(page)) === "");
});

test("a single-file field previews at once, replaces its file, signs each, and speaks Arabic", async () => {
  const early = `<script>Object.assign(document.querySelector("partway-uploader"), { texts: { "action.choose": "صورتك" },
    uploadToken: ({ name }) => fetch("/token?for=" + name).then((response) => response.text()) })</script>`;
  const { app, network, completed } = await startApp(
    (path, gateway) => form('max-files="1" lang="ar"')(path, gateway) + early,
  );
  const buffer = await sharp({ create: { width: 900, height: 600, channels: 3, background: "teal" } })
    .png()
    .toBuffer();
  const page = await openTab(browser, app);
  await page.getByRole("button", { name: "صورتك" }).waitFor();
  network.refusing = true;
  network.cut();
  await choose(page, { name: "old.png", mimeType: "image/png", buffer });
  expect(
    await rows(page)
      .locator("img")
      .evaluate((image: HTMLImageElement) => [image.naturalWidth, image.matches(":dir(rtl)")]),
  ).toEqual([900, true]);
  await choose(page, { name: "new.png", mimeType: "image/png", buffer });
  network.refusing = false;
  await shown(page, /new\.png.*تم الرفع/);
  expect(completed.map(({ id, meta }) => [id, meta])).toEqual([
    [...(await formValue(page)), { for: "new.png" }],
  ]);
  expect(await rows(page).count()).toBe(1);
});

test("says that the gateway refuses the page's origin, and offers no retry", async () => {
  const { app } = await startApp(form(""), { allowedOrigins: [] });
  const page = await openTab(browser, app);
  await choose(page, textFile("a.txt"));
  const row = await shown(page, /Failed.*does not accept files from this site/);
  expect(await row.getByRole("button").count()).toBe(1);
});

test("htmx's button waits for the files, and the field is locked until the answer and outlives a failure", async () => {
  const htmx = await readFile("node_modules/htmx.org/dist/htmx.js", "utf8");
  const html = withElement(
    () => `<script src="/htmx.js"></script><form><partway-uploader name="files" token-url="/token?confirmWithin=1h"></partway-uploader>
      <button hx-post="/save" hx-swap="none">Save</button></form>`,
  );
  const { app, network, completed } = await startApp((path, url) =>
    path === "/htmx.js" ? htmx : html(path, url),
  );
  const page = await openTab(browser, app);
  const posts: Route[] = [];
  await page.route("**/save", (route) => void posts.push(route));
  network.throttle(MiB / 10);
  await choose(page, textFile("a.txt", "x".repeat(MiB)));
  await shown(page, "Uploading");
  await press(page, "Save");
  network.throttle(Infinity);
  const remove = (await shown(page, "Uploaded")).getByRole("button", { name: "Remove" });
  await press(page, "Save");
  await until(() => posts.length > 0);
  expect([posts.map((post) => post.request().postData()), await remove.isDisabled()]).toEqual([
    [`files=${completed[0].id}`],
    true,
  ]);
  await createAdmin({ url: network.url, secret: JWT_SECRET }).confirmUpload(completed[0].id, {
    owner: "ada",
  });
  await posts[0].fulfill({ status: 500 });
  await until(() => remove.isEnabled());
  await page.reload();
  await shown(page, "Uploaded");
  await press(page, "Save");
  await until(() => posts.length > 1);
  expect(posts[1].request().postData()).toBe(`files=${completed[0].id}`);
});

test("the guide's Vue component uploads and saves", async () => {
  const [, script, template] = /```vue\n<script setup>(.*?)<\/script>\s*<template>(.*?)<\/template>/s.exec(
    await readFile("docs/apps.md", "utf8"),
  );
  const imports = script
    .match(/^import .*/gm)
    .join("\n")
    .replace("partway-sdk/field", "./dist/page/field/index.js");
  const contents = `${imports} import { createApp } from "vue";
    const url = document.body.dataset.url, saveTicket = (ids) => (window.saved = ids);
    createApp({ template: ${JSON.stringify(template)}, setup() { ${script.replace(/^import .*/gm, "")}; return { field, state, saveTicket } } }).mount("main")`;
  await built();
  const alias = { vue: "vue/dist/vue.esm-browser.js" };
  const { outputFiles } = await build({
    stdin: { contents, resolveDir: "." },
    alias,
    bundle: true,
    write: false,
  });
  const { app, completed } = await startApp((path, url) =>
    path === "/app.js"
      ? outputFiles[0].text
      : `<body data-url="${url}"><main></main><script src="/app.js"></script>`,
  );
  const page = await openTab(browser, app);
  await page.route("**/tickets/token", (route) => route.continue({ url: `${app}/token` }));
  await page.reload();
  await page.evaluate("window.showOpenFilePicker = undefined");
  page.on("filechooser", (dialog) => dialog.setFiles(textFile("a.txt")));
  await press(page, "Add files");
  await shown(page, /a\.txt.*Uploaded/);
  await press(page, "Save");
  await until(async () => (await rows(page).count()) === 0);
  expect(await page.evaluate("saved")).toEqual([completed[0].id]);
});
