import { io } from "socket.io-client";
import { describe, expect, test } from "vitest";
import { startCluster } from "../cluster/cluster.ts";
import { MiB, seededBytes } from "../support/bytes.ts";
import { defer } from "../support/cleanup.ts";
import { until } from "../support/until.ts";
import { tusAt } from "../tus/wire.ts";
import { clientOf, tusUpload } from "./clients.ts";
import { startProxy } from "./proxy.ts";
import { scrape } from "./scrape.ts";

describe.for(["haproxy", "nginx"] as const)("behind %s", (name) => {
  async function setUp() {
    const { a, b } = await startCluster({ PARTWAY_TRUST_PROXY: "1", PARTWAY_METRICS_PORT: "0" });
    const url = await startProxy(name, [a, b]);
    return { a, b, url, tus: tusAt(url) };
  }

  test("both protocols upload, and the gateway knows its public address", async () => {
    const { url, tus } = await setUp();
    const bytes = seededBytes(20 * MiB);
    const native = await clientOf(url).upload(new Blob([bytes]), { name: "a.bin" }).done;
    await tus.expectContent(native.id, bytes);
    const { id, methods } = await tusUpload(url, bytes);
    await tus.expectContent(id, bytes);
    expect(methods).toEqual(["POST", "PATCH"]);

    const socket = io(url, { transports: ["websocket"], extraHeaders: { origin: url } });
    defer(() => socket.close());
    await new Promise<void>((resolve, reject) => socket.on("connect", resolve).on("connect_error", reject));

    const outer = {
      "x-forwarded-host": "other.example",
      "x-forwarded-port": "1",
      "x-forwarded-prefix": "/other",
    };
    const { headers } = await tus.post({ "upload-length": 1, ...outer });
    expect(headers.location).toMatch(new RegExp(`^${url}/files/\\w+$`));
  });

  test("a broken tus request keeps its bytes, and a resume with no node left is told to wait", async () => {
    const { a, b, url, tus } = await setUp();
    const bytes = seededBytes(4 * MiB);
    const upload = await tus.create(bytes.length);
    const patch = tus.beginPatch(upload, 0);
    patch.write(bytes.subarray(0, 3 * MiB));
    const received = async (node) => (await scrape(node)).sum("partway_received_bytes_total");
    await until(async () => (await received(a)) + (await received(b)) === 3 * MiB, { interval: 100 });
    patch.destroy();
    expect(await tus.offset(upload)).toBe(3 * MiB);

    await a.stop();
    for (let turn = 0; turn < 4; turn++) expect(await tus.offset(upload)).toBe(3 * MiB);
    expect((await tus.patch(upload, 3 * MiB, bytes.subarray(3 * MiB))).status).toBe(204);
    await tus.expectContent(upload, bytes);

    await b.stop();
    const resume = await fetch(upload, { method: "HEAD", headers: { "tus-resumable": "1.0.0" } });
    expect(resume.status).toBe(423);
    expect((await fetch(`${url}/v1/uploads`)).status).toBeGreaterThanOrEqual(502);
  });
});
