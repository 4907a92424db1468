import { readFile } from "node:fs/promises";
import { join } from "node:path";
import { expect, test } from "vitest";
import { run } from "../../infra/child.ts";
import { installNode } from "../../infra/node.ts";
import { startPartway, whenListening } from "../../infra/partway.ts";
import { likeUrlSession } from "../chaos/url-session.ts";
import { startProxy } from "../ops/proxy.ts";
import { balance } from "../support/balancer.ts";
import { MiB, seededBytes } from "../support/bytes.ts";
import { defer } from "../support/cleanup.ts";
import { JWT_SECRET, tokenFor } from "../support/gateway.ts";
import { built } from "../support/services.ts";
import { tcpProxy } from "../support/tcp-proxy.ts";
import { tempDir } from "../support/temp.ts";
import { until } from "../support/until.ts";
import { startNode, startPair } from "../tus/nodes.ts";
import { tusAt } from "../tus/wire.ts";
import { draftAt, wholeFile } from "./wire.ts";

const bytes = seededBytes(7 * MiB);

/** Cuts the POST of a whole file after its 104, and sends the rest to the URL in that 104. */
async function cutAndResume(base: string) {
  const draft = draftAt(base, 6);
  const cut = await draft.beginFile(bytes, 6 * MiB);
  expect(cut.interim).toMatchObject([{ status: 104, headers: { "upload-draft-interop-version": "6" } }]);
  expect(cut.location).toMatch(new RegExp(`^${base}/files/\\w+$`));
  await until(async () => (await tusAt(base).upload(cut.location)).offset >= 5 * MiB);
  cut.destroy();
  const offset = Number((await draft.head(cut.location)).headers["upload-offset"]);
  expect(offset).toBeGreaterThanOrEqual(5 * MiB);
  expect((await draft.patch(cut.location, offset, true, bytes.subarray(offset))).status).toBe(201);
  await tusAt(base).expectContent(cut.location, bytes);
  expect(await draft.post(wholeFile(6, bytes.length), bytes)).toMatchObject({
    status: 201,
    interim: [{ status: 104 }],
  });
}

test("the image's Node sends the 104 through its public method", async () => {
  const [node] = await Promise.all([installNode("image"), built()]);
  expect((await run(node, ["-p", "typeof http.ServerResponse.prototype.writeInformation"])).trim()).toBe(
    "function",
  );
  const env = { PARTWAY_PORT: "0", PARTWAY_PART_SIZE: "5MiB", PARTWAY_DATA_DIR: await tempDir() };
  const child = startPartway(["serve"], env, undefined, node);
  defer(child.stop);
  await cutAndResume((await whenListening(child)).url);
});

test("HAProxy passes the 104 on", async () => {
  const { a, b } = await startPair({ trustProxy: 1 });
  await cutAndResume(await startProxy("haproxy", [a, b]));
});

test("the trial balancer passes the 104 to a client that waits for it, which then resumes by itself", async () => {
  const { a, b } = await startPair({ jwtSecret: JWT_SECRET });
  const balancer = await balance(a, b);
  const link = await tcpProxy(balancer.url);
  const token = await tokenFor("ann");
  // The chaos run's client picks one of three versions by the file's size.
  for (const file of [0, 1, 2].map((less) => bytes.subarray(less))) {
    const before = balancer.served.length;
    void link.afterBytes(3 * MiB, () => link.cut());
    const signal = AbortSignal.timeout(60_000);
    const { id } = await likeUrlSession({ url: link.url, token, bytes: file, name: "a.bin", signal });
    expect(balancer.served.length - before).toBeGreaterThanOrEqual(3);
    await tusAt(a.url, token).expectContent(id, file);
  }
  expect(await tusAt(a.url, token).list()).toHaveLength(3);
});

test("the supplied nginx configuration asks for no 104, which it would take for the final answer", async () => {
  const { a } = await startPair({ trustProxy: 1 });
  const url = await startProxy("nginx", [a]);
  const { status, interim, headers } = await draftAt(url, 6).post(wholeFile(6, bytes.length), bytes);
  expect([status, interim]).toEqual([201, []]);
  await tusAt(url).expectContent(headers.location, bytes);
});

test.for(["haproxy", "nginx"] as const)(
  "behind %s with no node left, each client is told to retry",
  async (name) => {
    const node = await startNode({ trustProxy: 1, jwtSecret: JWT_SECRET });
    const url = await startProxy(name, [node]);
    const creator = draftAt(url, 6, await tokenFor("ann"));
    const urls = [await creator.create(), await creator.create(undefined, { "upload-length": 9 })];
    const draft = draftAt(url, 6);
    for (const each of urls) {
      expect(await draft.patch(each, 0, false, bytes.subarray(0, 5))).toMatchObject({
        status: 201,
        headers: { "upload-offset": "5" },
      });
    }
    await node.gateway.close();
    expect([502, 503]).toContain((await draft.head(urls[0])).status);
    expect((await draft.head(urls[1])).status).toBe(423);
  },
);

test("nginx logs no resume link, not even when no node answers", async () => {
  const [node, dir] = [await startNode({ jwtSecret: JWT_SECRET }), await tempDir()];
  const url = await startProxy("nginx", [node], dir);
  const draft = draftAt(url, 6, await tokenFor("ann"));
  const links = [await draft.create(), await draft.create(undefined, { "upload-length": 9 })];
  for (const link of links) expect((await draft.head(link)).status).toBe(204);
  await node.gateway.close();
  for (const each of [...links, "/files/last"]) await draft.head(each);
  for (const name of ["access.log", "error.log"]) {
    await expect.poll(() => readFile(join(dir, name), "utf8")).toContain("/files/last");
    expect(await readFile(join(dir, name), "utf8")).not.toContain("link-");
  }
});
