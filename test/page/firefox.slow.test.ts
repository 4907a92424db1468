import puppeteer, { type Page } from "puppeteer-core";
import { expect, test } from "vitest";
import { findOrInstall } from "../../infra/tools.ts";
import { createAdmin } from "../../src/backend/index.ts";
import { MiB, seededFile } from "../support/bytes.ts";
import { QUIET } from "../support/chromium.ts";
import { defer } from "../support/cleanup.ts";
import { JWT_SECRET } from "../support/gateway.ts";
import { until } from "../support/until.ts";
import { startApp, withElement } from "./browser.ts";

/** Playwright drives only its own patched Firefox, and cannot follow a page out of the back/forward cache. */
async function open(name: "firefox" | "chromium", url: string) {
  const browser = await puppeteer.launch({
    browser: name === "firefox" ? name : "chrome",
    executablePath: await findOrInstall(name),
    args: name === "firefox" ? [] : [...QUIET, "--no-sandbox"],
    timeout: 120_000,
    // Without DNS, the browser reaches nothing but the pages under test.
    extraPrefsFirefox: { "network.dns.disabled": true, "network.proxy.type": 0 },
  });
  defer(() => browser.close());
  const page = await browser.newPage();
  await page.goto(url);
  return { page, browser, ...fieldOf(page) };
}

function fieldOf(page: Page) {
  const list = 'document.querySelector("partway-uploader").shadowRoot.querySelector("ul").textContent';
  // A page that is being replaced gives no answer.
  const read = (script: string) => page.evaluate(script).catch(() => undefined);
  return {
    read,
    says: (text: RegExp) => until(async () => text.test(String(await read(list))), { what: `${text}` }),
    choose: async (path: string) => (await page.waitForSelector(">>> input[multiple]"))?.uploadFile(path),
  };
}

test("in Firefox, a form field resumes after a refresh and submits its value", async () => {
  const { app, midway, network, stored, completed } = await startApp(
    withElement(
      () => '<form><partway-uploader name="files" token-url="/token" required></partway-uploader></form>',
    ),
  );
  const [small, large] = [
    await seededFile(1000, { name: "a.bin" }),
    await seededFile(32 * MiB, { name: "b.bin" }),
  ];
  const { page, says, choose } = await open("firefox", app);

  await choose(small.path);
  await says(/Uploaded/);
  const reached = midway(7 * MiB);
  await choose(large.path);
  await reached;
  await page.reload();
  await says(/a\.bin.*Uploaded.*b\.bin.*Interrupted/);
  expect(await page.evaluate("document.forms[0].checkValidity()")).toBe(false);
  network.throttle(Infinity);
  await choose(large.path);
  await says(/Uploaded\s33\.6\sMB.*Resumed from/);

  expect(await stored(2)).toEqual({ "a.bin": small.sha256, "b.bin": large.sha256 });
  await Promise.all([page.waitForNavigation(), page.evaluate("document.forms[0].requestSubmit()")]);
  expect(new URL(page.url()).searchParams.getAll("files")).toEqual(completed.map(({ id }) => id));
});

test.each(["chromium", "firefox"] as const)(
  "in %s, Back keeps an upload and the app's state, and a saved form comes back empty",
  async (name) => {
    const form = withElement(
      () => `<form action="/saved"><partway-uploader name="files" scope="new" token-url="/token?confirmWithin=1h" keep-files>
        </partway-uploader></form><script>addEventListener("pageshow", (event) => (window.cached = event.persisted))</script>`,
    );
    const { app, gateway, network, stored, completed } = await startApp((path, url) =>
      path === "/" ? form(path, url) : "<p>Elsewhere",
    );
    const file = await seededFile(8 * MiB);
    const { page, browser, read, says, choose } = await open(name, app);
    const go = async (script: string, path: string) => {
      await read(`setTimeout(() => ${script})`);
      await until(async () => (await read("location.pathname")) === path, { what: script });
    };
    network.throttle(MiB / 8);
    await read("history.replaceState({ router: 1 }, '')");
    await choose(file.path);
    await says(/Uploading/);
    await go("history.pushState({ router: 2 }, '', '/routed')", "/routed");
    await go("history.back()", "/");
    expect(await read("history.state")).toEqual({ router: 1 });

    const second = await browser.newPage();
    await second.goto(app);
    await fieldOf(second).choose((await seededFile(0, { name: "own" })).path);
    await fieldOf(second).says(/^own[^.]*$/);
    await page.bringToFront();
    await go("location.assign('/elsewhere')", "/elsewhere");
    await go("history.back()", "/");
    network.throttle(Infinity);
    await says(/Uploaded|Interrupted/);
    expect(await read("history.state")).toEqual({ router: 1 });
    if (name === "chromium") expect([await read("cached"), await says(/Uploaded/)]).toEqual([true, true]);
    // It is sent once, whether or not the browser has kept it.
    await choose(file.path);
    await says(/Uploaded/);
    await until(async () => (await read("document.forms[0].elements.files.busy")) === false);
    expect(await stored(2)).toMatchObject({ [file.name]: file.sha256 });

    await go("document.forms[0].requestSubmit()", "/saved");
    const { id } = completed.find((upload) => upload.name === file.name);
    expect(await read("location.search")).toBe(`?files=${id}`);
    await createAdmin({ url: gateway.url, secret: JWT_SECRET }).confirmUpload(id, { owner: "ada" });
    await go("history.back()", "/");
    await until(async () => (await read("document.forms[0].elements.files.busy")) === false);
    await go("document.forms[0].requestSubmit()", "/saved");
    expect(await read("location.search")).toBe("");
  },
);
