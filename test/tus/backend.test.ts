import sharp from "sharp";
import { expect, test } from "vitest";
import { createClient } from "../../src/client/index.ts";
import { startBackend } from "../jobs/backend.ts";
import { defer } from "../support/cleanup.ts";
import { until } from "../support/until.ts";
import { startNode } from "./nodes.ts";
import { idOf, type Tus } from "./wire.ts";

const create = { width: 64, height: 48, channels: 3, background: "teal" } as const;
const image = await sharp({ create }).png().toBuffer();

async function inPartials(tus: Tus) {
  const partials = await Promise.all([image.subarray(0, 3), image.subarray(3)].map(tus.partial));
  return (await tus.final(partials)).headers.location as string;
}

test.each([
  ["whole", (tus: Tus) => tus.create(image.length, {}, image)],
  ["in partials", inPartials],
])("an image sent %s reaches webhooks and watchers, and gets a thumbnail", async (_, send) => {
  const backend = await startBackend();
  const node = await startNode({ webhookUrl: backend.url, webhookSecret: backend.secret });
  const client = createClient({ url: node.url });
  defer(() => client.close());
  const watched = new Map<string, string>();
  const watch = client.watch({});
  watch.on("update", ({ id, state }) => watched.set(id, state));
  await watch.ready;

  const id = idOf(await send(node));
  await until(() => backend.calls.length >= 2 && watched.get(id) === "completed");
  const heard = backend.calls.map(({ body }) => `${body.type} ${body.data.id}`);
  expect(heard.sort()).toEqual([`upload.completed ${id}`, `upload.processed ${id}`]);
  expect([...watched.keys()]).toEqual([id]);
  expect((await node.api(`/${id}/thumbnail`)).headers.get("content-type")).toBe("image/webp");
});
