import { mkdir, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { expect, test } from "vitest";
import { balance } from "../support/balancer.ts";
import { MiB, seededFile, sha256 } from "../support/bytes.ts";
import { launchChromium, launchChromiumProfile } from "../support/chromium.ts";
import { JWT_SECRET, tokenFor } from "../support/gateway.ts";
import { spawnGateway } from "../support/processes.ts";
import { redisSpace, s3Bucket } from "../support/services.ts";
import { tcpProxy } from "../support/tcp-proxy.ts";
import { tempDir } from "../support/temp.ts";
import { until } from "../support/until.ts";
import {
  choose,
  download,
  drop,
  openTab,
  press,
  refresh,
  rows,
  shown,
  signIn,
  slowAfter,
  startSite,
  textFile,
} from "./browser.ts";

test("carries on at another node when its own is killed", async () => {
  const bucket = await s3Bucket();
  const redis = redisSpace();
  const env = {
    ...bucket.env,
    PARTWAY_REDIS_URL: redis.url,
    PARTWAY_REDIS_PREFIX: redis.prefix,
    PARTWAY_JWT_SECRET: JWT_SECRET,
  };
  const [a, b, browser] = await Promise.all([spawnGateway(env), spawnGateway(env), launchChromium()]);
  const balancer = await balance(a, b);
  const network = await tcpProxy(balancer.url);
  const token = await tokenFor("ada");
  const file = await seededFile(30 * MiB);
  const page = await openTab(await browser.newContext(), network.url);
  await signIn(page, token);
  const slowed = slowAfter(network, 12 * MiB);
  await choose(page, file.path);
  await slowed;
  const { key } = await until(async () => {
    const response = await fetch(`${a.url}/v1/uploads`, { headers: { authorization: `Bearer ${token}` } });
    return (await response.json()).uploads.find(({ offset }) => offset > 0);
  });
  await (balancer.bytesTo(a.url) > balancer.bytesTo(b.url) ? a : b).stop();
  network.throttle(Infinity);

  const row = await shown(page, /Uploaded.*Resumed from [\d.]+ MB/);
  expect(sha256(await bucket.read(key))).toBe(file.sha256);
  expect((await download(page, row)).sha256).toBe(file.sha256);
});

test.each([
  ["by itself, where the user has let the site keep its files", true],
  ["once the file is given again, where they have not", false],
])("after a restart of the browser, carries on %s", async (_how, allowed) => {
  const { url, midway, network, stored } = await startSite();
  const profile = await tempDir();
  if (allowed) await allowOnEveryVisit(profile, network.url);
  const file = await seededFile(32 * MiB);
  const before = await launchChromiumProfile(profile);
  const reached = midway(10 * MiB);
  await drop(await openTab(before, url), file.path);
  await reached;
  await before.close();
  network.cut();
  network.throttle(Infinity);

  const after = await launchChromiumProfile(profile);
  // A click while the page loads would let it ask for the file, which the user has not asked it to do.
  await after.route(/\.js$/, async (route) => {
    await route.request().frame().page().mouse.click(1, 1);
    await route.continue();
  });
  const page = await openTab(after, url);
  if (!allowed) {
    await shown(page, /Interrupted.*may read the file again/);
    await drop(page, file.path);
  }
  await shown(page, /Uploaded.*Resumed from/);
  expect(await stored()).toEqual({ [file.name]: file.sha256 });
});

test("carries on by itself after a refresh on plain HTTP, where there are no handles or locks", async () => {
  const { url, midway, network, stored } = await startSite({ allowedOrigins: ["http://uploads.test"] });
  const browser = await launchChromium(["--host-resolver-rules=MAP uploads.test 127.0.0.1, MAP * ~NOTFOUND"]);
  const file = await seededFile(32 * MiB);
  const page = await openTab(await browser.newContext(), url.replace("127.0.0.1", "uploads.test"));
  expect(await page.evaluate("isSecureContext")).toBe(false);
  const reached = midway(10 * MiB);
  await drop(page, file.path);
  await reached;
  await refresh(page);
  // A second tab leaves the file to the first.
  const second = await openTab(page.context(), page.url());
  network.throttle(Infinity);
  await until(() => second.evaluate('document.querySelector("partway-uploader")?.busy === false'));
  expect(await rows(second).count()).toBe(0);

  await shown(page, /Uploaded.*Resumed from/);
  expect(await stored()).toEqual({ [file.name]: file.sha256 });
});

test("asks for a new token when one expires mid-upload, and loses nothing", async () => {
  const { url, network, stored } = await startSite({ jwtSecret: [JWT_SECRET] });
  const file = await seededFile(16 * MiB);
  const page = await openTab(await (await launchChromium()).newContext(), url);
  network.throttle(MiB / 4);
  await signIn(page, await tokenFor("ada", { ttl: 8000 }));
  await choose(page, file.path);
  await page.getByRole("alert").filter({ hasText: "expired" }).waitFor();
  network.throttle(Infinity);
  await signIn(page, await tokenFor("ada"));

  await shown(page, /Uploaded.*Resumed from/);
  expect(await stored()).toEqual({ [file.name]: file.sha256 });
});

/** What Chromium saves when its user answers the question about a site's files with "Allow on every visit". */
async function allowOnEveryVisit(profile: string, origin: string) {
  const exceptions = { file_system_access_extended_permission: { [`${origin},*`]: { setting: 1 } } };
  await mkdir(join(profile, "Default"));
  await writeFile(
    join(profile, "Default", "Preferences"),
    JSON.stringify({ profile: { content_settings: { exceptions } } }),
  );
}

test("another user's token at the prompt gets neither the first one's list nor their files", async () => {
  const { url, network, completed } = await startSite({ jwtSecret: [JWT_SECRET] });
  const files = await Promise.all(
    ["a", "b", "c", "d", "e"].map((name) => seededFile(2 * MiB, { name: `ada-${name}` })),
  );
  const page = await openTab(await (await launchChromium()).newContext(), url);
  network.throttle(MiB / 4);
  await signIn(page, await tokenFor("ada", { ttl: 6000 }));
  await choose(
    page,
    files.map(({ path }) => path),
  );
  await shown(page, /Waiting.*once the sign-in is renewed/);
  network.throttle(Infinity);
  await signIn(page, await tokenFor("bob"));
  await until(async () => (await rows(page).count()) === 0);
  await choose(page, textFile("bob-a"));
  await page.getByText("1 of 1 file uploaded").first().waitFor();
  await press(page, "Forget token");
  await signIn(page, await tokenFor("ada"));
  await page.getByText("5 of 5 files uploaded").first().waitFor();
  await until(() => completed.length === 6);
  expect(completed.filter(({ name, owner }) => !name.startsWith(owner))).toEqual([]);
});
