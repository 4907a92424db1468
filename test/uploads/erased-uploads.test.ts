import { expect, test } from "vitest";
import { seededBytes } from "../support/bytes.ts";
import { until } from "../support/until.ts";
import { ann, createWorld, PART, requestFor, sendAll, sendUpTo } from "./world.ts";

const file = seededBytes(2.5 * PART);

async function pauseAndErase() {
  const world = createWorld();
  const node = world.node();
  const paused = await (await sendUpTo(node, file, 150)).release();
  const snapshot = structuredClone(world.sessions.records.get(paused.id));
  await node.removeWithRecord(paused);
  await until(() => Date.now() > paused.createdAt, { interval: 1 });
  return { world, node, id: paused.id, snapshot };
}

test("an erased upload does not resume once its record has gone, but its key can start a new one", async () => {
  const { world, node, id } = await pauseAndErase();
  world.sessions.records.delete(id);
  await expect(node.open(ann, requestFor(file, { resume: true }))).rejects.toMatchObject({
    code: "cancelled",
  });
  await world.expectStored(await sendAll(node, file), file);
});

test("an erased upload does not become a file when the session store loses its ending", async () => {
  const { world, node, id, snapshot } = await pauseAndErase();
  world.sessions.records.set(id, snapshot);
  // The erasure took the stored bytes, so the sender first has to go back for them.
  await expect(sendAll(node, file)).rejects.toMatchObject({ code: "rewound" });
  await expect(
    until(() => sendAll(node, file).catch((error) => error.code !== "rewound" && Promise.reject(error))),
  ).rejects.toMatchObject({ code: "cancelled" });
  await world.expectOnly();
});
