import { beforeAll, describe, expect, test } from "vitest";
import { SCRATCH_PREFIX } from "../../src/uploads/objects/object-store.ts";
import { clusterStores, getUpload, PART } from "../cluster/cluster.ts";
import { newFile, Sender } from "../cluster/sender.ts";
import { startBackend } from "../jobs/backend.ts";
import { MiB, seededBytes, sha256 } from "../support/bytes.ts";
import type { GatewayProcess } from "../support/processes.ts";
import { until } from "../support/until.ts";
import { idOf, tusAt } from "../tus/wire.ts";
import { startClient, startNode } from "./versions.ts";

const bytes = seededBytes(3 * PART + 77);
/** Both lie inside a part, so an upload that stops there has whole parts and a parked tail. */
const [FIRST_STOP, SECOND_STOP] = [PART + MiB + 5, 2 * PART + 2 * MiB + 9];

describe("an upload that a released node began", () => {
  let stores: Awaited<ReturnType<typeof clusterStores>>;
  let first: GatewayProcess;
  let second: GatewayProcess;
  beforeAll(async () => {
    stores = await clusterStores();
    [first, second] = await Promise.all([
      startNode("released", stores.env),
      startNode("current", stores.env),
    ]);
  });

  async function expectPartsAndTail(id: string, offset: number) {
    expect(await getUpload(second, id)).toMatchObject({ offset });
    expect(await stores.store.openMultiparts()).toEqual([expect.stringContaining(id)]);
    expect(await stores.store.keys()).toContainEqual(expect.stringMatching(`^${SCRATCH_PREFIX}.*${id}`));
  }

  async function expectWhole(id: string) {
    const upload = await getUpload(second, id);
    await stores.expectStored(upload, bytes);
    await stores.expectNoLeftovers();
  }

  async function sendAndPause(node: GatewayProcess, file, from: number, to: number) {
    const sender = await Sender.open(node, file);
    expect(sender.position.received).toBe(from);
    await sender.sendTo(to);
    await sender.request("pause", { id: sender.id });
    await expectPartsAndTail(sender.id, to);
    return sender;
  }

  test("goes on at today's node over Socket.IO, and no byte is sent twice", async () => {
    const file = newFile(bytes);
    const { id } = await sendAndPause(first, file, 0, FIRST_STOP);
    await sendAndPause(second, file, FIRST_STOP, SECOND_STOP);
    const last = await Sender.open(second, file);
    expect(last.position.received).toBe(SECOND_STOP);
    await last.finish();
    await expectWhole(id);
  });

  test("is taken over while its first connection is still open, with the bytes that were only in memory", async () => {
    const file = newFile(bytes);
    const earlier = await Sender.open(first, file);
    await earlier.sendTo(FIRST_STOP);
    const later = await Sender.open(second, file);
    expect(later.position.received).toBe(FIRST_STOP);
    expect(await until(() => earlier.closed)).toMatchObject({ code: "taken_over" });
    await later.finish();
    await expectWhole(later.id);
  });

  test("goes on at today's node over tus", async () => {
    const url = await tusAt(first.url).create(bytes.length);
    let offset = 0;
    for (const [node, end] of [
      [first, FIRST_STOP],
      [second, SECOND_STOP],
      [second, bytes.length],
    ] as const) {
      const tus = tusAt(node.url);
      expect(await tus.offset(url)).toBe(offset);
      expect(await tus.patch(url, offset, bytes.subarray(offset, end))).toMatchObject({ status: 204 });
      if (end < bytes.length) await expectPartsAndTail(idOf(url), end);
      offset = end;
    }
    await expectWhole(idOf(url));
  });

  test("is cancelled at today's node, which leaves nothing", async () => {
    const { id } = await sendAndPause(first, newFile(bytes), 0, FIRST_STOP);
    expect((await fetch(`${second.url}/v1/uploads/${id}`, { method: "DELETE" })).ok).toBe(true);
    await stores.expectNoLeftovers();
  });
});

test("jobs that a released node queued are run by today's", async () => {
  const [stores, backend] = await Promise.all([clusterStores(), startBackend()]);
  const env = {
    ...stores.env,
    PARTWAY_WEBHOOK_URL: backend.url,
    PARTWAY_WEBHOOK_SECRET: backend.secret,
    PARTWAY_SHA256: "true",
  };
  const node = await startNode("released", { ...env, PARTWAY_RUN_JOBS: "false" });
  const client = await startClient("released", { url: node.url });
  const { id } = await client.upload(new Blob([bytes]), { name: "file.bin", meta: { album: 7 } }).done;
  node.kill("SIGTERM");
  await node.exited;
  expect(backend.calls).toEqual([]);

  await startNode("current", env);
  const heard = (type: string) =>
    until(() => backend.calls.find(({ body }) => body.type === type)?.body.data);
  expect(await heard("upload.completed")).toMatchObject({ id, size: bytes.length, meta: { album: 7 } });
  expect(await heard("upload.processed")).toMatchObject({ id, sha256: sha256(bytes) });
});
