import { writeFile } from "node:fs/promises";
import type { BrowserContext } from "playwright-core";
import { beforeAll, expect, test } from "vitest";
import { MiB, seededBytes, seededFile, sha256 } from "../support/bytes.ts";
import { launchChromiumProfile } from "../support/chromium.ts";
import { defer } from "../support/cleanup.ts";
import { tempDir } from "../support/temp.ts";
import { until } from "../support/until.ts";
import {
  choose,
  download,
  openTab,
  press,
  refresh,
  rows,
  shown,
  startApp,
  startSite,
  withElement,
} from "./browser.ts";

/** More than HALFWAY and a whole window, so that bytes already on their way cannot complete the file. */
const SIZE = 32 * MiB;
const HALFWAY = 7 * MiB;

let browser: BrowserContext;
beforeAll(async () => {
  browser = await launchChromiumProfile(await tempDir());
});

/** A page whose upload has a part stored, and crawls on. */
async function halfway() {
  const site = await startSite({ partSize: "5MiB" });
  const file = await seededFile(SIZE, { name: "film.mov" });
  const page = await openTab(browser, site.url);
  const reached = site.midway(HALFWAY);
  await choose(page, file.path);
  await reached;
  return { ...site, file, page };
}

test("after a refresh, a file carries on by itself and can be downloaded", async () => {
  const { page, file, network, stored } = await halfway();
  await shown(page, /\d+%.*Uploading\s[\d.]+\sMB\sof\s33\.6\sMB.*B\/s.*left/);
  let sentAgain = 0;
  page.on("websocket", (socket) => socket.on("framesent", ({ payload }) => (sentAgain += payload.length)));
  await refresh(page);
  await shown(page, /Resumed from [5-9]\.\d+ MB/);
  network.throttle(Infinity);
  const row = await shown(page, /Uploaded\s33\.6\sMB/);

  expect(await stored()).toEqual({ "film.mov": file.sha256 });
  expect(sentAgain).toBeLessThan(SIZE - 4 * MiB);
  expect(await download(page, row)).toMatchObject({ name: "film.mov", sha256: file.sha256 });
  await page.reload();
  await shown(page, "Uploaded");
});

test("a new tab without the file asks for it, refuses another, and carries on", async () => {
  const { page: first, file, url, network, stored } = await halfway();
  await first.close();
  const page = await openTab(browser, url);
  await shown(page, /Interrupted.*Choose the same file again/);
  network.throttle(Infinity);
  // As in browsers that have only the plain dialog.
  await page.evaluate("window.showOpenFilePicker = undefined");
  const answers = [(await seededFile(10, { name: "other.mov" })).path, file.path];
  page.on("filechooser", (dialog) => dialog.setFiles(answers.splice(0, 1)));
  await press(rows(page), "Choose file");
  await shown(page, "That is another file");
  await press(rows(page), "Choose file");

  await shown(page, /Uploaded.*Resumed from/);
  expect(await stored()).toEqual({ "film.mov": file.sha256 });
  expect(await rows(page).count()).toBe(1);
});

test("an edited file of the same name and size starts again", async () => {
  const { page, file, network, stored } = await halfway();
  await page.getByRole("button", { name: "Pause film.mov" }).click();
  network.throttle(Infinity);
  await until(() => page.evaluate(someBytesRemembered));
  await page.reload();
  await shown(page, "Paused");
  const edited = seededBytes(SIZE).fill(7, 1000, 1001);
  await writeFile(file.path, edited);
  await choose(page, file.path);

  await shown(page, /Uploaded.*Started again: the file has changed/);
  expect(await stored()).toEqual({ "film.mov": sha256(edited) });
});

test("says when it is offline or reconnecting, and carries on by itself", async () => {
  const { page, file, network, stored } = await halfway();
  defer(() => browser.setOffline(false));
  network.refusing = true;
  network.cut();
  await shown(page, "Reconnecting");
  await browser.setOffline(true);
  await shown(page, /Offline.*continues when the network is back/);
  await until(async () => /film\.mov: Offline/.test(await page.getByRole("status").innerText()));
  network.refusing = false;
  network.throttle(Infinity);
  await browser.setOffline(false);

  await shown(page, /Uploaded.*Resumed from/);
  expect(await stored()).toEqual({ "film.mov": file.sha256 });
});

test("a second tab waits for the first, and takes over when that one closes", async () => {
  const { page, file, url, network, stored } = await halfway();
  const second = await openTab(browser, url);
  await choose(second, file.path);
  await shown(second, /Waiting.*Another tab is sending this file/);
  await shown(page, "Uploading");
  await page.close();
  network.throttle(Infinity);

  await shown(second, /Uploaded.*Resumed from/);
  expect(await stored()).toEqual({ "film.mov": file.sha256 });
});

test("pauses, resumes, cancels and retries from the keyboard", async () => {
  const { url, gateway, network, stored } = await startSite();
  const file = await seededFile(8 * MiB, { name: "film.mov" });
  const page = await openTab(browser, url);
  network.throttle(MiB / 10);
  await choose(page, file.path);
  await shown(page, "Uploading");
  const cancelled = new Promise((resolve) => gateway.on("cancelled", resolve));
  await page.getByRole("button", { name: "Pause film.mov" }).focus();
  for (const [keys, status] of [
    [["Enter"], "Paused"],
    [["Space"], "Uploading"],
    [["Tab", "Enter"], "Cancelled"],
  ] as const) {
    for (const key of keys) await page.keyboard.press(key);
    await shown(page, status);
  }
  await cancelled;
  network.throttle(Infinity);
  await page.keyboard.press("Shift+Tab");
  await page.keyboard.press("Enter");

  await shown(page, "Uploaded");
  expect(await stored()).toEqual({ "film.mov": file.sha256 });
});

const someBytesRemembered = `import("/partway/client.js").then(async ({ browserMemory }) =>
  (await browserMemory().list()).some(({ stored, paused }) => paused && stored > 0))`;

test("a cancel in a second tab cancels the upload that the first is sending", async () => {
  const { page, file, url, network, completed } = await halfway();
  const second = await openTab(browser, url);
  await choose(second, file.path);
  await press(await shown(second, "Another tab"), "Cancel");
  await shown(second, "Cancelled");
  network.throttle(Infinity);
  await shown(page, "Cancelled");
  expect(completed).toEqual([]);
});

test.each(["before", "after"])(
  "a refresh needs no click if a router starts %s the element, and its state stays",
  async (when) => {
    const router = `<script type="module">history.replaceState({ ...history.state, route: 1 }, "")</script>`;
    const element = withElement(() => '<partway-uploader token-url="/token" keep-files></partway-uploader>');
    const { app, network, stored } = await startApp((path, url) =>
      when === "before"
        ? element(path, url).replace("<script", `${router}<script`)
        : element(path, url) + router,
    );
    const file = await seededFile(4 * MiB);
    const page = await openTab(browser, app);
    network.throttle(MiB / 10);
    await choose(page, file.path);
    await refresh(page);
    await refresh(page);
    expect(await page.evaluate("history.state")).toEqual({ route: 1 });
    network.throttle(Infinity);
    expect(await stored()).toEqual({ [file.name]: file.sha256 });
  },
);
