import { expect, test } from "vitest";
import { startClient } from "../release/versions.ts";
import { MiB, seededBytes } from "../support/bytes.ts";
import { atProgress, connect, inMemory, rig } from "./rig.ts";

test("a bookmark that the released client left resumes its upload", async () => {
  const { gateway, token, expectStored } = await rig();
  const options = { url: gateway.url, token, memory: inMemory() };
  const bytes = seededBytes(2 * MiB);
  const file = new File([bytes], "a.bin");
  const released = await startClient("released", options);
  const first = released.upload(file);
  await atProgress(first, 1, () => released.close());
  await first.done.catch(() => {});

  const [entry] = await connect(options).unfinished();
  const upload = await (await entry.resume(file))?.done;
  expect(upload?.id).toBe(first.id);
  await expectStored({ id: String(first.id) }, bytes);
});
