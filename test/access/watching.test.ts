import { expect, test } from "vitest";
import { JWT_SECRET, sharedStores, startGateway, tokenFor } from "../support/gateway.ts";
import { until } from "../support/until.ts";
import { checksum, clientFor, connect, outcome } from "./callers.ts";

const options = { ...(await sharedStores()).options, jwtSecret: [JWT_SECRET] };
const [a, b] = await Promise.all([options, options].map(startGateway));

async function watchOnB(token, target) {
  const seen = [];
  const watch = clientFor(b, token).watch(target);
  watch.on("update", ({ state, offset }) => seen.push(`${state} ${offset}`));
  await watch.ready;
  return seen;
}

test("watchers on B learn the result of an upload on A, starting before, during or after it", async () => {
  const token = await tokenFor("ann");
  const before = await watchOnB(token, {});
  const backend = await watchOnB(await tokenFor("backend", { admin: true }), { owner: "ann" });
  const other = await connect(b, await tokenFor("bob"));
  await other.ask("watch");

  const sender = await connect(a, token);
  const data = Buffer.from("0123456789");
  const key = "one key for both opens";
  const { id } = await sender.open({ key });
  await sender.ask("chunk", { id, offset: 0, data: data.subarray(0, 4) });
  await sender.ask("pause", { id });
  await until(() => before.includes("uploading 4"));
  const during = await watchOnB(token, { id });
  await sender.open({ key });
  await sender.ask("chunk", { id, offset: 4, data: data.subarray(4) });
  await sender.ask("finish", { id, crc32: checksum(data) });
  const after = await watchOnB(token, { id });

  await until(() => [before, backend, during].every((seen) => seen.at(-1) === "completed 10"));
  expect(during[0]).toBe("uploading 4");
  expect(after).toEqual(["completed 10"]);
  await other.ask("unwatch");
  expect(other.heard.update).toEqual([]);
});

test.each([
  ["its token expires", () => tokenFor("cy", { ttl: 100 }), "token_expired"],
  ["its connection passes to another owner", () => tokenFor("bob"), "not_open"],
])("a watch ends when %s", async (_when, nextToken, code) => {
  const token = await tokenFor("cy");
  const [ended, control] = [await connect(b, token), await connect(b, token)];
  for (const link of [ended, control]) await link.ask("watch");
  await until(async () => (await outcome(ended.ask("auth", { token: await nextToken() }))) === "ok");
  expect(await until(() => ended.heard.unwatched[0])).toMatchObject({ error: { code } });

  const { id } = await (await connect(a, token)).put("text");
  await until(() => control.heard.update.some((upload) => upload.id === id && upload.state === "completed"));
  // A round trip, so that any update for this connection would have arrived.
  await outcome(ended.ask("unwatch"));
  expect(ended.heard.update.filter((upload) => upload.id === id)).toEqual([]);
});
