import { mkdir, readFile, rm, symlink } from "node:fs/promises";
import { join } from "node:path";
import type { Browser, Page, Route } from "playwright-core";
import sharp from "sharp";
import { beforeAll, expect, test } from "vitest";
import { run, startChild } from "../../infra/child.ts";
import { reservePorts } from "../../infra/ports.ts";
import { findOrInstall } from "../../infra/tools.ts";
import { choose, openTab, press, rows, shown, slowAfter, textFile } from "../page/browser.ts";
import { MiB, seededFile, sha256, sha256OfStream } from "../support/bytes.ts";
import { launchChromium } from "../support/chromium.ts";
import { defer } from "../support/cleanup.ts";
import { installedCopy, newcomer } from "../support/newcomer.ts";
import { type TcpProxy, tcpProxy } from "../support/tcp-proxy.ts";
import { tempDir } from "../support/temp.ts";
import { until } from "../support/until.ts";

let app: string;
let accounts: string;
let network: TcpProxy;
let browser: Browser;

beforeAll(async () => {
  const { port, release } = await reservePorts(2);
  defer(release);
  const gateway = `http://127.0.0.1:${port + 1}`;
  app = `http://127.0.0.1:${port}`;
  network = await tcpProxy(gateway);
  const settings = { PORT: `${port}`, PARTWAY_PORT: `${port + 1}`, PARTWAY_URL: network.url };
  const project = await installedCopy();
  accounts = join(project, "examples/nextjs/data/accounts");
  const example = startChild("npm", ["run", "example:nextjs"], await newcomer(project, settings));
  defer(() => example.stop());
  const answers = async (url: string) => (await fetch(url).catch(() => undefined))?.ok;
  await until(
    async () => {
      if (!example.running()) throw new Error(example.stdout() + example.stderr());
      return (await answers(`${gateway}/readyz`)) && answers(app);
    },
    { timeout: 840_000, interval: 250, what: "the example to install, build and start" },
  );
  browser = await launchChromium();
}, 900_000);

async function visit(user: string, path: string): Promise<Page> {
  network.throttle(Infinity);
  const context = await browser.newContext();
  context.setDefaultTimeout(90_000);
  await context.addCookies([{ name: "user", value: user, url: app }]);
  const page = await openTab(context, app + path);
  // A field asks for its token once the page is hydrated.
  await page.waitForFunction('performance.getEntries().some(({ name }) => name.endsWith("/token"))');
  return page;
}

async function fetchLink(page: Page, name: string) {
  return fetch(String(await page.getByRole("link", { name, exact: true }).getAttribute("href")));
}

async function picture(name: string) {
  const create = { width: 900, height: 600, channels: 3, background: "teal" } as const;
  return { name, mimeType: "image/png", buffer: await sharp({ create }).png().toBuffer() };
}

/** Three seconds of noise, which does not compress, and so makes a file of several parts. */
async function noisyVideo(name: string): Promise<string> {
  const path = join(await tempDir(), name);
  const source = ["-f", "lavfi", "-i", "color=gray:size=640x480:duration=3,noise=alls=100:allf=t"];
  const codec = ["-c:v", "libx264", "-preset", "ultrafast", "-qp", "10", "-g", "10", "-pix_fmt", "yuv420p"];
  await run(await findOrInstall("ffmpeg"), ["-nostdin", ...source, ...codec, path]);
  return path;
}

const widthOf = (page: Page, alt: string) =>
  page.getByAltText(alt).evaluate((image: HTMLImageElement) => image.decode().then(() => image.naturalWidth));

test("a ticket's attachments outlast a refresh in mid-upload, and are confirmed on save", async () => {
  const page = await visit("ann", "/");
  const large = await seededFile(40 * MiB, { name: "core.bin" });
  await choose(page, textFile("Menü <b>.txt", "steps"));
  await shown(page, "Uploaded");
  const midway = slowAfter(network, 10 * MiB);
  await choose(page, large.path);
  await midway;
  await page.getByLabel("Subject").fill("Too early");
  await press(page, "Save ticket");

  await page.reload();
  await shown(page, /core\.bin.*Resumed from/);
  expect(await page.getByLabel("Subject").inputValue()).toBe("Too early");
  network.throttle(Infinity);
  await shown(page, /core\.bin.*Uploaded/);
  const ids = await page.evaluate<string[]>("document.forms[0].elements.attachments.value");
  const headers = { authorization: `Bearer ${await (await fetch(`${app}/tickets/token`)).text()}` };
  const awaitConfirmation = () =>
    Promise.all(
      ids.map(async (id) => {
        const { state, confirmBy } = await (
          await fetch(`${network.url}/v1/uploads/${id}`, { headers })
        ).json();
        return state === "completed" ? !!confirmBy : state;
      }),
    );
  expect(await awaitConfirmation()).toEqual([true, true]);

  await page.getByLabel("Subject").fill("It crashed");
  await press(page, "Save ticket");
  await page.getByRole("heading", { name: "It crashed" }).waitFor();
  await until(async () => (await rows(page).count()) === 0);
  expect(await page.getByRole("article").count()).toBe(1);
  expect(await awaitConfirmation()).toEqual([false, false]);
  expect(await (await fetchLink(page, "Menü <b>.txt")).text()).toBe("steps");
  expect(await sha256OfStream((await fetchLink(page, "core.bin")).body)).toBe(large.sha256);
});

test("a ticket cannot take another user's upload", async () => {
  const [owner, other] = [await visit("bob", "/tickets"), await visit("eve", "/tickets")];
  await choose(owner, textFile("private.txt"));
  await shown(owner, "Uploaded");
  const [id] = await owner.evaluate<string[]>("document.forms[0].elements.attachments.value");
  await other.evaluate(
    `addEventListener("formdata", ({ formData }) => formData.set("attachments", "${id}"))`,
  );
  await other.getByLabel("Subject").fill("Not mine");
  await press(other, "Save ticket");
  await other.getByText("That could not be saved").waitFor();
  await other.reload();
  expect(await other.getByRole("article").count()).toBe(0);
});

test("an avatar is cropped, and a new one erases the old", async () => {
  const page = await visit("cat", "/profile");
  const save = async (name: string, before = "") => {
    await choose(page, await picture(name));
    await shown(page, "Uploaded");
    await press(page, "Save picture");
    await until(async () => (await rows(page).count()) === 0);
    const source = await page.getByAltText("Your avatar").getAttribute("src");
    expect([source === before, await widthOf(page, "Your avatar")]).toEqual([false, 256]);
    return String(source);
  };
  const first = await save("first.png");
  // It has a PNG's signature, so the grant admits it, but nothing can show it.
  const broken = await picture("broken.png");
  await choose(page, { ...broken, buffer: broken.buffer.fill(0, 40) });
  await shown(page, "Uploaded");
  await press(page, "Save picture");
  await page.getByText("cannot be shown").waitFor();
  expect((await fetch(first)).status).toBe(200);
  await save("second.png", first);
  expect((await fetch(first)).status).toBe(404);
});

test("the gallery saves each file as it ends, resumes a video after a refresh, and plays it", async () => {
  const path = await noisyVideo("clip.mp4");
  const page = await visit("dan", "/gallery");
  // The plain dialog is the one that Playwright can answer.
  await page.evaluate("window.showOpenFilePicker = undefined");
  const add = async (file: Parameters<typeof choose>[1]) => {
    const [dialog] = await Promise.all([page.waitForEvent("filechooser"), press(page, /^Add pictures/)]);
    await dialog.setFiles(file);
  };
  // Next.js replaces the history entry after a save, so the picture's save waits until the video is under way.
  const save = new Promise<Route>((resolve) => page.route(`${app}/gallery`, resolve, { times: 1 }));
  await add(await picture("photo.png"));
  const heldSave = await save;
  const midway = slowAfter(network, 10 * MiB);
  await add(path);
  await midway;
  await heldSave.continue();
  expect(await widthOf(page, "photo.png")).toBe(640);
  await page.reload();
  await page.getByText(/Resumed from/).waitFor();
  network.throttle(Infinity);

  const video = page.locator("video");
  const played = await video.evaluate(async (element: HTMLVideoElement) => {
    element.muted = true;
    await element.play();
    element.currentTime = 2;
    await new Promise((resolve) => element.addEventListener("ended", resolve));
    return { width: element.videoWidth, src: element.src, poster: element.poster };
  });
  expect(played.width).toBe(640);
  expect((await fetch(played.poster)).headers.get("content-type")).toBe("image/webp");
  expect(await sha256OfStream((await fetch(played.src)).body)).toBe(sha256(await readFile(path)));
  await until(
    async () => (await page.locator("figcaption").allTextContents()).join() === "clip.mp4,photo.png",
  );
});

test("a ticket is locked while it is saved, and can be saved again after the database failed", async () => {
  const page = await visit("fay", "/tickets");
  await choose(page, textFile("a.txt"));
  await shown(page, "Uploaded");
  await page.getByLabel("Subject").fill("Twice");
  await mkdir(accounts, { recursive: true });
  await symlink(join(accounts, "nowhere", "at all"), join(accounts, "fay.json"));
  const save = new Promise<Route>((resolve) => page.route(`${app}/tickets`, resolve, { times: 1 }));
  await press(page, "Save ticket");
  await until(() => page.getByRole("button", { name: "Remove a.txt" }).isDisabled());
  await (await save).continue();
  await page.getByText("That could not be saved").waitFor();
  await rm(join(accounts, "fay.json"));
  await page.reload();
  await shown(page, /a\.txt.*Uploaded/);
  await page.getByRole("button", { name: "Save ticket" }).dblclick();
  expect(await (await fetchLink(page, "a.txt")).text()).toBe("text");
  await until(async () => (await rows(page).count()) === 0);
  expect([await page.getByRole("article").count(), await page.getByLabel("Subject").inputValue()]).toEqual([
    1,
    "",
  ]);
});

test("the gallery keeps what a closed tab had not saved, and deletes a tile", async () => {
  const page = await visit("gus", "/gallery");
  await page.evaluate("window.showOpenFilePicker = undefined");
  await page.route(`${app}/gallery`, () => {});
  const [dialog] = await Promise.all([page.waitForEvent("filechooser"), press(page, /^Add pictures/)]);
  await dialog.setFiles(await Promise.all(Array.from({ length: 20 }, (_, n) => picture(`${n}.png`))));
  await until(async () => (await page.getByText("Saving").count()) === 20);
  await page.close();
  const saved = async () =>
    JSON.parse((await readFile(join(accounts, "gus.json"), "utf8").catch(() => "{}")) || "{}").gallery;
  await until(async () => (await saved())?.length === 20);
  const next = await visit("gus", "/gallery");
  const link = await next.getByAltText("7.png", { exact: true }).getAttribute("src");
  await press(next, "Delete 7.png");
  await until(async () => (await next.locator("figcaption").count()) === 19);
  expect((await fetch(link)).status).toBe(404);
});
