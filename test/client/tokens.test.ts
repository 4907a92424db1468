import { expect, test } from "vitest";
import { Connector } from "../../src/client/connection/connector.ts";
import { ownSocketSource } from "../../src/client/connection/own-sockets.ts";
import { TokenCache } from "../../src/client/connection/token-cache.ts";
import { PartwayError } from "../../src/client/index.ts";
import { MiB, seededBytes } from "../support/bytes.ts";
import { defer } from "../support/cleanup.ts";
import { tokenFor } from "../support/gateway.ts";
import { until } from "../support/until.ts";
import { atProgress, rig } from "./rig.ts";

const bytes = seededBytes(2 * MiB);

/** Hands out `first`, and after it `later`. */
function tokens(first: string, later: string) {
  let calls = 0;
  return Object.assign(() => (calls++ === 0 ? first : later), { calls: () => calls });
}

test("when a token expires mid-upload, a function's uploads and watch go on, and a string's end", async () => {
  const { client, proxy, token, expectStored } = await rig();
  const [brief, other] = [await tokenFor("ada", { ttl: 1500 }), await tokenFor("bob")];
  proxy.throttle(200_000);
  const fresh = tokens(brief, token);
  const renewing = client({ token: fresh });
  const seen = new Map<string, string>();
  renewing.watch().on("update", ({ id, state }) => seen.set(id, state));
  const renewed = [1, 2].map(() => renewing.upload(new Blob([bytes])));
  const fixed = client({ token: brief }).upload(new Blob([bytes]));
  const swapped = client({ token: tokens(brief, other) }).upload(new Blob([bytes]));

  await expect(fixed.done).rejects.toMatchObject({ code: "token_expired", retryable: false });
  proxy.throttle(Infinity);
  await expect(swapped.done).rejects.toThrow(/another user/);
  for (const task of renewed) await expectStored(await task.done, bytes);
  await until(() => renewed.every(({ id = "" }) => seen.get(id) === "completed"));
  expect(fresh.calls()).toBe(2);
});

test("a lane that is stopped because its upload's old token expired keeps the new token", async () => {
  const { gateway, token } = await rig();
  const source = tokens(token, token);
  const [closing, lane] = [new AbortController(), new AbortController()];
  defer(() => closing.abort());
  const sockets = ownSocketSource(new URL(gateway.url), {});
  const credentials = new TokenCache(source, closing.signal);
  const connector = new Connector(sockets, credentials, 5000);
  defer(() => connector.close());

  const stopped = connector.use({ credentials, signal: lane.signal }, async () => {
    lane.abort(new PartwayError("token_expired", "The old token has expired."));
    lane.signal.throwIfAborted();
  });
  await expect(stopped).rejects.toMatchObject({ code: "token_expired" });
  await credentials.token();
  expect(source.calls()).toBe(1);
});

test("fetches a fresh token when the handshake refuses an expired one", async () => {
  const { client, token, expectStored } = await rig();
  const stale = await tokenFor("ada", { ttl: -5000 });
  await expectStored(await client({ token: tokens(stale, token) }).upload(new Blob([bytes])).done, bytes);
});

test("reconnects with the token it has", async () => {
  const { client, proxy, token } = await rig();
  const source = tokens(token, token);
  const task = client({ token: source }).upload(new Blob([bytes]));
  await atProgress(task, 1, () => proxy.cut());
  await task.done;
  expect(source.calls()).toBe(1);
});

test.each([undefined, "junk", () => "junk"])("a missing or bad token is final: %s", async (token) => {
  const { client } = await rig();
  await expect(client({ token }).upload(new Blob([bytes])).done).rejects.toMatchObject({
    code: "unauthorized",
  });
});

test("outlasts a token function that fails for a while, but not one that refuses", async () => {
  const { client, token } = await rig();
  let calls = 0;
  const flaky = async () => (++calls < 3 ? Promise.reject(new Error("backend down")) : token);
  expect((await client({ token: flaky }).upload(new Blob(["a"])).done).state).toBe("completed");

  const signedOut = () => Promise.reject(new PartwayError("unauthorized", "Sign in again."));
  await expect(client({ token: signedOut }).upload(new Blob(["a"])).done).rejects.toThrow("Sign in again.");
});
