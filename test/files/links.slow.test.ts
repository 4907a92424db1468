import { readFile } from "node:fs/promises";
import { createServer } from "node:http";
import { join } from "node:path";
import { expect, test } from "vitest";
import { startPartway, whenListening } from "../../infra/partway.ts";
import { listen } from "../../infra/ports.ts";
import { createClient } from "../../src/client/index.ts";
import { startProxy } from "../ops/proxy.ts";
import { colourAt, encode, film, picture } from "../processing/samples.ts";
import { launchChromium } from "../support/chromium.ts";
import { defer } from "../support/cleanup.ts";
import { tokenFor } from "../support/gateway.ts";
import { isPermanentNote } from "../support/keys.ts";
import { built } from "../support/services.ts";
import { tempDir } from "../support/temp.ts";
import { until } from "../support/until.ts";
import { bodyOf, oldLabel, startLibrary, startSharedLibrary } from "./library.ts";

test("in Chromium, another site shows a picture and seeks in a video, and no upload runs as a page", async () => {
  await built();
  const app = await startSharedLibrary({ imageVariants: "avatar=64x64:cover", thumbnails: false });
  const photo = await app.send(await picture().jpeg().toBuffer(), { type: "image/jpeg" });
  // Noise makes the video too large for the browser to have all of it when it seeks.
  const noise = "-f lavfi -i color=blue:s=320x240:r=2:d=60 -vf noise=alls=100:allf=t -c:v libvpx -g 2";
  const { bytes } = await encode(`${noise} -deadline realtime -cpu-used 8 -qmax 10 -b:v 20M`, "webm");
  const client = createClient({ url: app.url, token: await tokenFor("alice") });
  defer(() => client.close());
  const video = await client.upload(new File([bytes], "film.webm", { type: "video/webm" })).done;
  await app.forget(video);

  const html = `<img src="${await app.link(photo.key)}"><img src="${await app.link(photo.key, { variant: "avatar" })}">
    <video preload="metadata" src="${await app.link(video.key)}"></video>`;
  const site = createServer((_request, response) =>
    response.setHeader("content-type", "text/html").end(html),
  );
  defer(() => site.close().closeAllConnections());
  const page = await (await launchChromium()).newPage();
  const ranges: string[] = [];
  page.on("response", (response) => ranges.push(response.headers()["content-range"] ?? ""));
  await page.goto(`http://localhost:${await listen(site)}`);
  expect(await page.$$eval("img", (images) => images.map((image) => image.naturalWidth))).toEqual([1200, 64]);
  const hasMetadata = () => document.querySelector("video")?.readyState > 0;
  await page.waitForFunction(hasMetadata);
  const reached = await page.$eval("video", async (player) => {
    player.currentTime = 50;
    await new Promise((resolve) => player.addEventListener("seeked", resolve));
    return [player.currentTime, player.videoWidth];
  });
  expect(reached).toEqual([50, 320]);
  expect(ranges.some((range) => Number(/\d+/.exec(range)?.[0]) > bytes.length / 2)).toBe(true);

  await page.goto(await app.link(video.key), { waitUntil: "commit" });
  await until(() => page.evaluate(hasMetadata));

  const said: string[] = [];
  page.on("console", (message) => said.push(message.text()));
  const script = '<html xmlns="http://www.w3.org/1999/xhtml"><script>console.log("ran")</script></html>';
  for (const type of ["text/html", "image/svg+xml", "image/png", "video/mp4"]) {
    const link = await app.link((await app.send(script, { type, name: "a.html" })).key);
    for (const url of [link, `${link}&redirect`]) {
      const outcome = await page.goto(url).then(
        () => page.evaluate(() => document.contentType),
        (error) => (/Download is starting|ERR_ABORTED/.test(error.message) ? "saved" : error.message),
      );
      expect(outcome, type).toBe(/html|svg/.test(type) ? "saved" : type);
    }
  }
  expect(said).not.toContain("ran");
});

test("a node that is killed between deleting files and announcing them loses no announcement", async () => {
  await built();
  const app = await startSharedLibrary({ runJobs: false });
  const keys = Array.from({ length: 300 }, (_, index) => `red/${1000 + index}`);
  await Promise.all(keys.map((key) => app.plant(key, "x", oldLabel(key))));
  const deleting = app.s3.holdReply(
    ({ operation, key }) => operation === "DeleteObject" && keys.includes(key),
  );
  await app.admin("DELETE", "/v1/files?folder=red");

  const { redisUrl, redisPrefix, webhookUrl, webhookSecret } = app.options;
  const worker = startPartway(["serve"], {
    ...app.bucket.env,
    PARTWAY_PORT: "0",
    PARTWAY_S3_ENDPOINT: app.s3.endpoint,
    PARTWAY_REDIS_URL: redisUrl,
    PARTWAY_REDIS_PREFIX: redisPrefix,
    PARTWAY_WEBHOOK_URL: webhookUrl,
    PARTWAY_WEBHOOK_SECRET: `${webhookSecret}`,
  });
  defer(worker.stop);
  await whenListening(worker);
  await until(() => deleting.caught.some(({ status }) => status));
  process.kill(worker.pid, "SIGKILL");
  await worker.exited;
  deleting.release();
  expect(app.deletions()).toEqual([]);

  await app.addNode({ runJobs: true });
  const announced = () => [...new Set(app.deletions().map(({ data }) => data.key))].sort();
  await expect.poll(announced, { timeout: 120_000, interval: 250 }).toEqual(keys);
  const left = async () => (await app.bucket.keys()).filter((key) => !isPermanentNote(key));
  await expect.poll(left, { timeout: 60_000, interval: 250 }).toEqual([]);
});

test("nginx passes links on and logs none, not even when no node answers", async () => {
  const [app, dir] = [await startLibrary(), await tempDir()];
  const url = await startProxy("nginx", [app], dir);
  const link = await app.link((await app.send("through nginx")).key, { url });
  expect(await (await fetch(link)).text()).toBe("through nginx");
  await app.gateway.close();
  for (const each of [link, `${url}/v1/uploads?last`]) expect((await fetch(each)).status).toBe(502);
  for (const name of ["access.log", "error.log"]) {
    await expect.poll(() => readFile(join(dir, name), "utf8")).toContain("/v1/uploads?last");
    expect(await readFile(join(dir, name), "utf8")).not.toContain("token=");
  }
});

test("a video's thumbnail is made on request, and goes with the file when its deadline passes", async () => {
  await built();
  const app = await startSharedLibrary({ thumbnails: false, imageVariants: "small=8x8" });
  const { bytes } = await encode(film(20), "mp4");
  const { key } = await app.send(bytes, { grant: { confirmWithin: "15s" } });
  expect(await colourAt(await bodyOf(await app.get(key, { variant: "thumbnail" })))).toBe("blue");
  expect((await app.get(key, { variant: "small" })).status).toBe(415);
  // The file, its thumbnail, and the marker that says that it is unconfirmed.
  expect(await app.bucket.keys()).toHaveLength(3);
  await until(() => app.deletions()[0], { timeout: 60_000 });
  expect(await app.bucket.keys()).toEqual([]);
});
