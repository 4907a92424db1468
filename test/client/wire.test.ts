import { io } from "socket.io-client";
import { expect, test } from "vitest";
import type { Bookmark } from "../../src/client/index.ts";
import { MAX_CHUNK_SIZE } from "../../src/protocol/messages.ts";
import { MiB, seededBytes } from "../support/bytes.ts";
import { defer } from "../support/cleanup.ts";
import { until } from "../support/until.ts";
import { atProgress, rig, statesOf } from "./rig.ts";

/** A client whose outgoing messages the test sees, and may damage on their way. */
async function tapped(tap: (name: string, message: { data: Uint8Array; offset: number }) => void) {
  const setup = await rig();
  const socket = io(setup.gateway.url, {
    transports: ["websocket"],
    auth: { token: setup.token },
    forceNew: true,
  });
  defer(() => socket.close());
  socket.onAnyOutgoing((name, message) => name !== "partway:unwatch" && tap(name, message));
  return { ...setup, sender: setup.client({ socket, token: undefined }) };
}

test("a 20 kB file is one message, even on a fresh connection", async () => {
  const names: string[] = [];
  const { sender, expectStored } = await tapped((name) => names.push(name));
  const bytes = seededBytes(20_000);
  await expectStored(await sender.upload(new Blob([bytes])).done, bytes);
  expect(names).toEqual(["partway:open"]);
});

test("a message at the limit is accepted, and one a byte over fails with the reason", async () => {
  let size = MAX_CHUNK_SIZE;
  const { sender, expectStored } = await tapped((name, message) => {
    const data = Buffer.alloc(size);
    if (name === "partway:open") Object.assign(message, { size, data, crc32: "a738ea1c" });
  });
  // The client checks what was stored against its own file, so that file is the same megabyte of zeros.
  const file = new Blob([Buffer.alloc(size)]);
  await expectStored(await sender.upload(file).done, Buffer.alloc(size));
  size++;
  await expect(sender.upload(file).done).rejects.toMatchObject({
    code: "chunk_too_large",
    message: expect.stringContaining(`limit of ${MAX_CHUNK_SIZE}`),
  });
});

test("a byte that is damaged on the way publishes nothing", async () => {
  const { sender, read } = await tapped((name, message) => {
    if (name === "partway:chunk" && message.offset === 0) message.data = message.data.map((byte) => byte ^ 1);
  });
  const task = sender.upload(new Blob([seededBytes(MiB)]));
  await expect(task.done).rejects.toMatchObject({ code: "checksum_mismatch" });
  expect((await read(task.id)).state).toBe("cancelled");
});

test("two senders of one upload, with no lock between them, both get the one result", async () => {
  const { client, proxy, expectStored } = await rig();
  const bookmarks = new Map<string, Bookmark>();
  const memory = {
    get: async (id: string) => bookmarks.get(id),
    put: async (bookmark: Bookmark) => void bookmarks.set(bookmark.id, bookmark),
    delete: async (id: string) => void bookmarks.delete(id),
    list: async () => [...bookmarks.values()],
  };
  const bytes = seededBytes(2 * MiB);
  const file = new File([bytes], "shared.bin");
  proxy.throttle(200_000);
  const first = client({ memory }).upload(file);
  await atProgress(first, 1);
  const rival = client({ memory }).upload(file);
  const states = statesOf(rival);
  await until(() => first.reason?.code === "taken_over");
  proxy.throttle(Infinity);
  const second = await rival.done;
  expect((await first.done).id).toBe(second.id);
  await expectStored(second, bytes);
  expect(states.slice(0, 4)).toEqual(["queued", "connecting", "checking", "uploading"]);
  expect(bookmarks.size).toBe(0);
});
