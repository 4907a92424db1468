import type { BrowserContext } from "playwright-core";
import sharp from "sharp";
import { beforeAll, expect, test } from "vitest";
import type { PartwayUploader } from "../../src/page/index.ts";
import { MiB, seededBytes, sha256 } from "../support/bytes.ts";
import { launchChromium } from "../support/chromium.ts";
import { JWT_SECRET, tokenFor } from "../support/gateway.ts";
import { until } from "../support/until.ts";
import { choose, download, openTab, press, serve, shown, startSite, textFile } from "./browser.ts";

let browser: BrowserContext;
beforeAll(async () => {
  browser = await (await launchChromium()).newContext();
});

test("drops into another origin's page, with its tokens, theme and events, and shows a thumbnail", async () => {
  const app = await serve(async ({ url }, response) => {
    if (url === "/token") return void response.end(await tokenFor("ada"));
    const reach = `${gateway.url} ${gateway.url.replace("http", "ws")}`;
    response.writeHead(200, {
      "content-type": "text/html",
      "content-security-policy": `default-src 'nonce-n'; script-src 'nonce-n'; img-src blob:; connect-src 'self' ${reach}`,
    });
    response.end(`<style nonce="n">partway-uploader { --partway-accent: rgb(1, 2, 3) }</style>
      <partway-uploader>Drop your photos</partway-uploader>
      <script nonce="n">
        const uploader = document.querySelector("partway-uploader");
        uploader.token = () => fetch("/token").then((response) => response.text());
        uploader.meta = { album: "summer" };
        document.addEventListener("partway-completed", ({ detail }) => (window.heard = detail));
      </script>
      <script nonce="n" type="module" src="${gateway.url}/partway/uploader.js"></script>`);
  });
  const { gateway, stored } = await startSite({
    jwtSecret: [JWT_SECRET],
    allowedOrigins: [app],
    page: false,
  });
  const photo = await sharp({ create: { width: 900, height: 600, channels: 3, background: "teal" } })
    .png()
    .toBuffer();
  const page = await openTab(browser, app);
  await choose(page, { name: "sea.png", mimeType: "image/png", buffer: photo });

  const row = await shown(page, /Uploaded.*900\s×\s600/);
  // The local picture stands in until the thumbnail has arrived.
  await until(() => row.locator("img").evaluate((image: HTMLImageElement) => image.naturalWidth === 512));
  expect(await stored()).toEqual({ "sea.png": sha256(photo) });
  expect(await page.evaluate("heard")).toMatchObject({
    owner: "ada",
    name: "sea.png",
    meta: { album: "summer" },
  });
  expect(await download(page, row)).toMatchObject({ name: "sea.png", sha256: sha256(photo) });
  const button = page.getByRole("button", { name: "Choose files" });
  expect(await button.evaluate((element) => getComputedStyle(element).backgroundColor)).toBe("rgb(1, 2, 3)");
  expect(await page.getByLabel("Import from a URL").isVisible()).toBe(false);
});

test("imports a URL, says why one failed, retries it, and follows it across a refresh", async () => {
  const film = seededBytes(MiB);
  let finish: (() => void) | undefined;
  let present = false;
  const source = await serve((_request, response) => {
    if (!present) return void response.writeHead(404).end();
    response.writeHead(200, { "content-length": film.length }).write(film.subarray(0, 1000));
    finish = () => response.end(film.subarray(1000));
  });
  const { url, stored } = await startSite({ imports: true, importAllowList: ["127.0.0.1"] });
  const page = await openTab(browser, url);
  await page.getByLabel("Import from a URL").fill(`${source}/film.bin`);
  await press(page, "Import");
  const failed = await shown(page, /Failed.*404/);
  present = true;
  await press(failed, "Retry");
  await shown(page, /film\.bin.*Importing.*of\s1\.05\sMB/);
  await page.reload();
  await shown(page, "Importing");
  finish?.();

  await shown(page, /Uploaded\s1\.05\sMB/);
  expect(await stored()).toEqual({ "film.bin": sha256(film) });
});

test("takes files from code, keeps them when moved, and names a bad url", async () => {
  const { url, network, stored } = await startSite();
  const page = await openTab(browser, url);
  network.throttle(MiB / 10);
  await page.locator("partway-uploader").evaluate((uploader: PartwayUploader, size) => {
    const file = new File([new Uint8Array(size)], "zeros");
    uploader.add([file]);
    // The same file again is the same upload.
    uploader.add([file]);
  }, 4 * MiB);
  await shown(page, "Uploading");
  await page.locator("partway-uploader").evaluate((uploader) => document.body.append(uploader));
  network.throttle(Infinity);
  await page.getByText("1 of 1 file uploaded").waitFor();
  expect(await stored()).toEqual({ zeros: sha256(Buffer.alloc(4 * MiB)) });

  await page.locator("partway-uploader").evaluate((uploader) => uploader.setAttribute("url", "ftp://here"));
  await page.getByRole("alert").filter({ hasText: "must start with http" }).waitFor();
});

test("a refused import says why, hides its password, and leaves its address to be corrected", async () => {
  const address = (await serve((_request, response) => void response.end())).replace("//", "//ada:hunter2@");
  const page = await openTab(browser, (await startSite({ imports: true })).url);
  await page.getByLabel("Import from a URL").fill(address);
  await press(page, "Import");
  const row = await shown(page, /Failed.*could not be imported\. \w+/);
  expect(await row.innerHTML()).not.toContain("hunter2");
  expect(await page.getByLabel("Import from a URL").inputValue()).toBe(address);
});

test("an import of no known length makes the total unknown, and says when the gateway is out of reach", async () => {
  const source = await serve((_request, response) => void response.writeHead(200).write("a start"));
  const { url, network } = await startSite({ imports: true, importAllowList: ["127.0.0.1"] });
  const page = await openTab(browser, url);
  const address = page.getByLabel("Import from a URL");
  await choose(page, textFile("a.txt"));
  await address.fill(`${source}/endless`);
  await press(page, "Import");
  await shown(page, /endless.*Importing/);
  await shown(page, "Uploaded");
  expect(await page.locator("[part=overall-bar]").getAttribute("aria-valuenow")).toBe(null);
  network.refusing = true;
  network.cut();
  await shown(page, /endless.*Reconnecting.*out of reach/);
});
