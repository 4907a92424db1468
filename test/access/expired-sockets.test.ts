import { expect, test } from "vitest";
import { connect as clientOf } from "../client/rig.ts";
import { dropIn, file, openSocket, rawClient } from "../siofu/app.ts";
import { startGateway } from "../support/gateway.ts";
import { until } from "../support/until.ts";
import { connectWire } from "../support/wire.ts";

/** These tokens are their own time of expiry. */
const authenticate = ({ token }) => ({ owner: "ann", expiresAt: Number(token) });
const brief = () => `${Date.now() + 2000}`;
const lasting = () => `${Date.now() + 600_000}`;
const data = Buffer.from("0123456789");

/** Resolves once a socket with a brief token, opened now, has been closed. Earlier ones have had their time by then. */
async function outlastBriefTokens(url) {
  const { socket } = await connectWire(url, { auth: { token: brief() } });
  await until(() => socket.disconnected);
}

test("a socket that does not renew its token makes room for another, and one that does stays", async () => {
  const { url } = await startGateway({ authenticate, maxConnections: 3 });
  const open = (token) => connectWire(url, { auth: { token } });
  const [renewing, withOwnToken, idle] = [await open(brief()), await open(brief()), await open(brief())];
  await renewing.ask("auth", { token: lasting() });
  await withOwnToken.open({ version: 1.1, size: 10, token: lasting() });
  await expect(open(lasting())).rejects.toMatchObject({ data: { code: "busy" } });

  await until(() => idle.socket.disconnected);
  expect(await (await open(lasting())).put(data)).toMatchObject({ state: "completed" });
  expect([renewing.socket.connected, withOwnToken.socket.connected]).toEqual([true, true]);
});

test("a client that leaves the namespace cannot keep its transport", async () => {
  const { url } = await startGateway({ authenticate });
  const { socket } = await connectWire(url, { auth: { token: lasting() } });
  socket.io.engine.write("1");
  await until(() => socket.io.engine.readyState === "closed");
});

test("a sender hears of a file whose check outlasts its token, and is closed then", async () => {
  let pass: () => void;
  const verdict = new Promise<void>((resolve) => (pass = resolve));
  const { url } = await startGateway({ authenticate, beforeComplete: () => verdict });
  const native = await connectWire(url, { auth: { token: brief() } });
  const upload = native.put(data);
  const legacy = await rawClient(url, { auth: { token: brief() }, reconnection: false });
  const completion = legacy.send({ id: 0, name: "a.txt" }, data);

  await outlastBriefTokens(url);
  pass();
  expect(await upload).toMatchObject({ state: "completed" });
  expect(await completion).toMatchObject({ action: "complete", success: true });
  await until(() => native.socket.disconnected && legacy.socket.disconnected);
});

test("our clients carry on after their sockets were closed, or say that they need a token", async () => {
  const { url } = await startGateway({ authenticate });
  const fetching = () => {
    const first = [brief()];
    return () => first.pop() ?? lasting();
  };
  const own = clientOf({ url, token: fetching() });
  await own.upload(file("before")).done;
  const socket = await openSocket(url, { auth: { token: brief() } });
  const onAppSocket = clientOf({ socket, token: fetching() });
  await onAppSocket.upload(file("before")).done;
  const token = fetching();
  const renewing = await dropIn(url, {}, { auth: (send) => send({ token: token() }) });
  const fixed = await dropIn(url, {}, { auth: { token: brief() } });

  await outlastBriefTokens(url);
  await until(() => !socket.active && !fixed.socket.active);
  for (const client of [own, onAppSocket]) {
    expect(await client.upload(file("after")).done).toMatchObject({ state: "completed", size: 5 });
  }
  expect(await renewing.send(file("after"))).toMatchObject([{ type: "complete", success: true }]);
  expect(await fixed.send(file("after"))).toMatchObject([
    { type: "error", message: expect.stringContaining("has expired") },
  ]);
  fixed.socket.auth.token = lasting();
  expect(await fixed.send(file("after"))).toMatchObject([{ type: "complete", success: true }]);
});
