import { mkdir, writeFile } from "node:fs/promises";
import { join } from "node:path";
import axe from "axe-core";
import type { BrowserContext } from "playwright-core";
import { beforeAll, expect, test } from "vitest";
import { MiB, seededFile, sha256 } from "../support/bytes.ts";
import { launchChromium, launchChromiumProfile } from "../support/chromium.ts";
import { JWT_SECRET, tokenFor } from "../support/gateway.ts";
import { tempDir } from "../support/temp.ts";
import { until } from "../support/until.ts";
import {
  choose,
  download,
  drop,
  dropOn,
  openTab,
  press,
  refresh,
  rows,
  shown,
  signIn,
  startSite,
  textFile,
} from "./browser.ts";

let browser: BrowserContext;
beforeAll(async () => {
  browser = await launchChromiumProfile(await tempDir());
});

test("takes files that are dropped, pasted or picked, folders, and a typed name", async () => {
  const { url, stored } = await startSite();
  const folder = join(await tempDir(), "trip");
  await mkdir(join(folder, "day 2"), { recursive: true });
  await writeFile(join(folder, "a.txt"), "one");
  await writeFile(join(folder, "day 2", "a.txt"), "two");
  await writeFile(join(folder, "empty"), "");
  const page = await openTab(browser, url);
  await drop(page, folder);
  await stored(3);
  // As in browsers that have no handles.
  await page.evaluate("delete DataTransferItem.prototype.getAsFileSystemHandle");
  await drop(page, join(folder, "day 2"));
  await stored(4);
  await page.getByLabel("Store as").fill("again");
  await page.locator("input[webkitdirectory]").setInputFiles(join(folder, "day 2"));
  await stored(5);
  await page.getByLabel("Store as").fill("report.txt");
  await choose(page, textFile("draft.txt", "three"));
  await stored(6);
  await page.evaluate(() => {
    const clipboardData = new DataTransfer();
    clipboardData.items.add(new File(["four"], "image.png"));
    document.body.dispatchEvent(new ClipboardEvent("paste", { clipboardData, bubbles: true }));
  });

  // No test can answer the browser's own dialog, so this one stands in, with a real handle.
  await page.evaluate(`window.showOpenFilePicker = async () =>
    [await (await navigator.storage.getDirectory()).getFileHandle("picked", { create: true })]; 0`);
  await press(page, "Choose files");

  expect(await stored(8)).toEqual({
    picked: sha256(""),
    "day 2/a.txt": sha256("two"),
    "again/day 2/a.txt": sha256("two"),
    "trip/a.txt": sha256("one"),
    "trip/day 2/a.txt": sha256("two"),
    "trip/empty": sha256(""),
    "report.txt": sha256("three"),
    "image.png": sha256("four"),
  });
  await page.getByText("8 of 8 files uploaded").first().waitFor();
  await press(page, "Clear finished");
  expect(await rows(page).count()).toBe(0);
});

test("shows hostile names as text, and stores them as typed", async () => {
  const names = [
    "<img src=x onerror=alert(1)>",
    '"><script>alert(1)</script>',
    "소야도 사진.JPG",
    "Menü 报告 😀.pdf",
    "Menü.pdf".normalize("NFD"),
    "two  spaces 'and' \"quotes\" %2F",
    "../../x",
    "C:\\fakepath\\a.txt",
    "$(id).mp4",
    "__proto__.",
    "가".repeat(300),
    "line\nbreak",
    "photo\u202egpj.exe",
  ];
  const { url, stored } = await startSite();
  const page = await openTab(browser, url);
  await page.setViewportSize({ width: 320, height: 640 });
  await choose(
    page,
    names.map((name) => textFile(name, name)),
  );
  expect(await stored(names.length)).toEqual(Object.fromEntries(names.map((name) => [name, sha256(name)])));
  await page.getByText("13 of 13 files uploaded").first().waitFor();

  expect(await page.locator("[part=name]").allTextContents()).toEqual([
    ...names.slice(0, -2),
    "line\ufffdbreak",
    "photo\ufffdgpj.exe",
  ]);
  expect(await page.locator("partway-uploader").locator("img, script").count()).toBe(0);
  expect(await page.evaluate("document.documentElement.scrollWidth")).toBe(320);
});

test("asks for a token, keeps it across a refresh, and downloads without it in a URL", async () => {
  const { url, network, stored } = await startSite({
    jwtSecret: [JWT_SECRET],
    prefix: "/up/here",
    socketPath: "/wire",
    socketNamespace: "/files",
    socketParser: "msgpack",
  });
  const token = await tokenFor("ada");
  const file = await seededFile(2 * MiB);
  const page = await openTab(browser, url.slice(0, -1));
  const requested: string[] = [];
  page.on("request", (request) => requested.push(request.url()));
  page.on("websocket", (socket) => requested.push(socket.url()));
  await signIn(page, "nonsense");
  await page.getByRole("alert").filter({ hasText: /token/ }).waitFor();
  await signIn(page, token);
  network.throttle(MiB / 10);
  await choose(page, file.path);
  await refresh(page);
  network.throttle(Infinity);

  const downloaded = await download(page, await shown(page, "Uploaded"));
  expect(await stored()).toEqual({ [file.name]: file.sha256 });
  expect(downloaded.sha256).toBe(file.sha256);
  expect(downloaded.url).toMatch(/^http:.*\/up\/here\/v1\/uploads\/\w+\/content\?link=/);
  expect([...requested, downloaded.url].filter((each) => each.includes(token))).toEqual([]);

  await press(page, "Forget token");
  await signIn(page, await tokenFor("bob"));
  await choose(page, textFile("bob.txt"));
  await shown(page, /bob\.txt.*Uploaded/);
  expect(await rows(page).count()).toBe(1);
});

test("passes axe in light and dark, with a row of every kind", async () => {
  const { url, network } = await startSite({ jwtSecret: [JWT_SECRET], imports: true, maxFileSize: "4MiB" });
  const page = await openTab(browser, url);
  await page.evaluate(axe.source);
  const audit = async () => {
    for (const colorScheme of ["light", "dark"] as const) {
      await page.emulateMedia({ colorScheme, reducedMotion: "reduce" });
      const { violations, passes } = await page.evaluate<axe.AxeResults>("axe.run()");
      expect(violations.map(({ id, nodes }) => [colorScheme, id, nodes.map(({ html }) => html)])).toEqual([]);
      expect(passes.map(({ id }) => id)).toContain("color-contrast");
    }
  };
  await signIn(page, "nonsense");
  await page.getByRole("alert").filter({ hasText: /token/ }).waitFor();
  await audit();

  await signIn(page, await tokenFor("ada"));
  await choose(page, [textFile("done.txt"), textFile("huge.txt", "x".repeat(5 * MiB))]);
  await shown(page, "Uploaded");
  await shown(page, /Failed.*4 MiB/);
  network.throttle(MiB / 50);
  const slow = await Promise.all(["a", "b"].map((name) => seededFile(3 * MiB, { name })));
  await choose(
    page,
    slow.map(({ path }) => path),
  );
  await press(page, /^Pause a$/);
  await shown(page, "Uploading");
  await until(() => page.getByRole("button", { name: "Cancel all" }).isVisible());
  await audit();
  network.refusing = true;
  network.cut();
  await shown(page, "Reconnecting");
  await audit();
});

test("speaks the browser's language, takes a token that cannot read, and answers an empty folder", async () => {
  const { url, network, stored } = await startSite({ jwtSecret: [JWT_SECRET] });
  const page = await openTab(await (await launchChromium()).newContext({ locale: "de-AT" }), url);
  await page.getByRole("heading", { name: "Dieses Gateway braucht ein Token" }).waitFor();
  network.refusing = true;
  network.cut();
  await signIn(page, "nonsense");
  await page.getByText("nicht erreichbar").waitFor();
  network.refusing = false;
  await page.getByRole("alert").filter({ hasText: "gilt hier nicht" }).waitFor();
  await signIn(page, await tokenFor("ada", { grant: { read: false } }));
  const folder = await tempDir();
  await writeFile(join(folder, "Thumbs.db"), "litter");
  await drop(page, folder);
  await page.getByText("keine Dateien").waitFor();
  await page.setViewportSize({ width: 320, height: 640 });
  await page
    .getByLabel("Speichern als")
    .fill("Photos/2026 Summer holiday in the mountains/Day 3/IMG_0001.jpg");
  await choose(page, textFile("a.txt"));
  await stored();
  const isCut = (await shown(page, "Hochgeladen"))
    .locator("[part=name], .folder")
    .evaluateAll((all) =>
      all.map((each) => each.scrollWidth > each.clientWidth || each.scrollHeight > each.clientHeight),
    );
  expect(await isCut).toEqual([false, true]);
  await page.reload();
  expect(await (await shown(page, "Hochgeladen")).getByRole("link").count()).toBe(0);
});

test("keeps users of plain tokens apart, ignores a drop on its token form, and a double click's second half", async () => {
  const signedIn = new Set(["ada", "bob"]);
  const { url, network, completed } = await startSite({
    authenticate: ({ token }) => signedIn.has(token) && { owner: token, grant: { read: token === "ada" } },
  });
  const file = await seededFile(2 * MiB);
  const page = await openTab(browser, url);
  await page.getByLabel("Token", { exact: true }).waitFor();
  await page.evaluate(`addEventListener("drop", (event) => (window.stayed = event.defaultPrevented))`);
  await dropOn(page.locator("form"), file.path);
  await until(() => page.evaluate("window.stayed"));
  await signIn(page, "ada");
  await choose(page, textFile("done.txt"));
  await (await shown(page, "Uploaded")).getByRole("link").waitFor();
  network.throttle(MiB / 50);
  await choose(
    page,
    ["a", "b"].map((name) => textFile(name, name.repeat(MiB))),
  );
  await shown(page, "Uploading");
  await page.getByRole("button", { name: "Clear finished" }).dblclick();
  await page
    .getByText(/^0 of 2 files uploaded$/)
    .first()
    .waitFor();

  signedIn.delete("ada");
  network.cut();
  network.throttle(Infinity);
  await page.getByLabel("Token", { exact: true }).waitFor();
  await dropOn(page.locator("form").first(), file.path);
  expect([
    await page.getByRole("button", { name: "Choose files" }).isDisabled(),
    await rows(page).count(),
  ]).toEqual([true, 2]);
  await signIn(page, "bob");
  await until(async () => (await rows(page).count()) === 0);
  await choose(page, textFile("bob.txt"));
  expect(await (await shown(page, "Uploaded")).getByRole("link").count()).toBe(0);
  expect(completed.map(({ owner, name }) => `${owner} ${name}`)).toEqual(["ada done.txt", "bob bob.txt"]);
});
