import { once } from "node:events";
import { request } from "node:http";
import { setTimeout as sleep } from "node:timers/promises";
import { createClient, type UploadTask } from "../../src/client/index.ts";
import { KiB } from "../../test/support/bytes.ts";
import { checksum, connectWire } from "../../test/support/wire.ts";

/** An upload that takes longer has stuck. */
export const PATIENCE = 10 * 60_000;

const DROP = 16 * KiB;

/** By the real client, on a connection of its own. Each sender here resolves to the upload's id. */
export async function sendNatively(
  url: string,
  file: Blob,
  watch?: (task: UploadTask) => void,
): Promise<string> {
  const client = createClient({ url });
  const timer = setTimeout(() => client.close(), PATIENCE);
  const task = client.upload(file, { name: "file" });
  watch?.(task);
  try {
    return (await task.done).id;
  } finally {
    clearTimeout(timer);
    client.close();
  }
}

interface Pace {
  /** The upload is opened at once, and its bytes wait for this. */
  go: Promise<unknown>;
  /** The most bytes a second. */
  rate: number;
}

/** Hands `send` 16 KiB at a time. */
async function drip(
  bytes: Buffer,
  { go, rate }: Pace,
  send: (drop: Buffer, offset: number) => Promise<unknown>,
) {
  await go;
  for (let offset = 0; offset < bytes.length; offset += DROP) {
    await Promise.all([send(bytes.subarray(offset, offset + DROP), offset), sleep((DROP / rate) * 1000)]);
  }
}

/** The native protocol, paced at the source: thousands of throttling proxies would leave the node no CPU. */
export async function trickleNatively(url: string, bytes: Buffer, pace: Pace): Promise<string> {
  const { socket, open, ask } = await connectWire(url, { ackTimeout: PATIENCE, timeout: PATIENCE });
  const accepted = (reply) => {
    if (!reply.ok) throw new Error(reply.error.message);
    return reply;
  };
  const { upload, position } = accepted(await open({ name: "file", size: bytes.length }));
  const { id } = upload;
  let { limit } = position;
  socket.on("partway:position", (moved) => {
    limit = Math.max(limit, moved.limit);
  });
  await drip(bytes, pace, async (data, offset) => {
    while (limit < offset + data.length && socket.connected) await sleep(250);
    const reply = accepted(await ask("chunk", { id, offset, data }));
    limit = Math.max(limit, reply.limit);
  });
  accepted(await ask("finish", { id, crc32: checksum(bytes) }));
  socket.close();
  return id;
}

/** One tus request that creates the upload and carries all of it. */
export async function trickleByTus(url: string, bytes: Buffer, pace: Pace): Promise<string> {
  const headers = {
    "tus-resumable": "1.0.0",
    "upload-length": bytes.length,
    "content-length": bytes.length,
    "content-type": "application/offset+octet-stream",
  };
  const post = request(`${url}/files`, {
    method: "POST",
    headers,
    agent: false,
    signal: AbortSignal.timeout(PATIENCE),
  });
  post.flushHeaders();
  const [[response]] = await Promise.all([
    once(post, "response"),
    drip(bytes, pace, (drop) => new Promise((written) => post.write(drop, written))).then(() => post.end()),
  ]);
  if (response.resume().statusCode !== 201) throw new Error(`tus answered ${response.statusCode}`);
  return response.headers.location.split("/").pop();
}
