import { beforeAll, describe, expect, test } from "vitest";
import { clusterStores, PART } from "../cluster/cluster.ts";
import { MiB, seededBytes } from "../support/bytes.ts";
import { JWT_SECRET } from "../support/gateway.ts";
import { tcpProxy } from "../support/tcp-proxy.ts";
import { until } from "../support/until.ts";
import { loadReleased, startClient, startNode } from "./versions.ts";

test.each([
  ["partway", () => import("../../src/index.ts")],
  ["partway/client", () => import("../../src/client/index.ts")],
  ["partway/backend", () => import("../../src/backend/index.ts")],
])("%s still exports every name that the release did", async (name, loadCurrent) => {
  const released = Object.keys(await loadReleased(name)).filter((key) => key !== "__esModule");
  expect(released).not.toEqual([]);
  expect(Object.keys(await loadCurrent())).toEqual(expect.arrayContaining(released));
});

describe("the released client at today's node", () => {
  let stores: Awaited<ReturnType<typeof clusterStores>>;
  let node: { url: string };
  beforeAll(async () => {
    stores = await clusterStores();
    node = await startNode("current", { ...stores.env, PARTWAY_JWT_SECRET: JWT_SECRET });
  });

  /** The token is signed by the client's version, as that version's backend would sign it. */
  async function connect({ url } = node, grant = {}) {
    const { signToken: sign } = await loadReleased("partway");
    return startClient("released", {
      url,
      token: await sign({ secret: JWT_SECRET, owner: "ann", grant }),
    });
  }

  test.each([0, 1000, 2 * PART + 1])("stores %i bytes with their name, type and meta", async (size) => {
    const bytes = seededBytes(size);
    const details = { name: "Menü 报告.bin", type: "application/x-test", meta: { tags: ["a"] } };
    const upload = await (await connect()).upload(new Blob([bytes]), details).done;
    expect(upload).toMatchObject({ ...details, size, owner: "ann" });
    await stores.expectStored(upload, bytes);
  });

  test("carries on after its connection is cut", async () => {
    const bytes = seededBytes(3 * PART);
    const network = await tcpProxy(node.url);
    const held = stores.s3.hold("UploadPart");
    const task = (await connect(network)).upload(new Blob([bytes]), { name: "file.bin" });
    const states = [];
    task.on("state", (state) => states.push(state));
    await until(() => held.caught.length);
    network.cut();
    held.release();
    await stores.expectStored(await task.done, bytes);
    expect(states).toContain("reconnecting");
    await stores.expectNoLeftovers();
  });

  test("cancels, and nothing is left", async () => {
    const held = stores.s3.hold("UploadPart");
    const task = (await connect()).upload(new Blob([seededBytes(8 * PART)]), { name: "file.bin" });
    await until(() => held.caught.length);
    task.cancel();
    held.release();
    await expect(task.done).rejects.toMatchObject({ code: "cancelled" });
    await stores.expectNoLeftovers();
  });

  test("understands a refusal", async () => {
    const client = await connect(node, { maxFileSize: MiB });
    await expect(client.upload(new Blob([seededBytes(2 * MiB)]), { name: "a" }).done).rejects.toMatchObject({
      code: "file_too_large",
      retryable: false,
    });
  });
});
