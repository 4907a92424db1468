import { once } from "node:events";
import { expect, test } from "vitest";
import { JWT_SECRET, startGateway, tokenFor } from "../support/gateway.ts";
import { until } from "../support/until.ts";
import { appSocketServer, checksum, connect, contentOf, outcome } from "./callers.ts";

const data = Buffer.from("0123456789");
const [ann, bob] = [await tokenFor("ann"), await tokenFor("bob")];

test("an open that another owner's token overtakes stays its own owner's, and takes no bytes", async () => {
  let letStart: () => void;
  const beforeStart = () => new Promise<undefined>((resolve) => (letStart = () => resolve(undefined)));
  const gateway = await startGateway({ jwtSecret: JWT_SECRET, beforeStart });
  const link = await connect(gateway, ann);
  const key = "one key for both opens";
  const opening = link.open({ key });
  await until(() => letStart);
  await link.ask("auth", { token: bob });
  letStart();
  const { id, owner } = await opening;
  expect(owner).toBe("ann");
  expect(await outcome(link.ask("chunk", { id, offset: 0, data: Buffer.alloc(10) }))).toBe("not_open");
  expect(await outcome(link.ask("finish", { id, crc32: checksum(data) }))).toBe("not_open");
  expect(await outcome(link.ask("cancel", { id }))).toBe("not_found");

  await link.ask("auth", { token: ann });
  expect(await contentOf(gateway, await link.put(data, { key }), ann)).toEqual(data);
});

test("a connection that the app's server recovers has lost its watches", async () => {
  const app = await appSocketServer({ connectionStateRecovery: {} });
  await startGateway({ jwtSecret: JWT_SECRET, io: app.io });
  const [lost, control] = [await connect(app, ann), await connect(app, ann)];
  for (const link of [lost, control]) await link.ask("watch");
  // Only a client that has heard an event can be recovered.
  await control.put("first");
  await until(() => lost.heard.update.some(({ state }) => state === "completed"));
  const served = app.io.sockets.sockets.get(lost.socket.id);
  lost.socket.io.engine.close();
  await until(() => served.disconnected && lost.socket.disconnected);
  lost.socket.auth = {};
  await once(lost.socket.connect(), "connect");
  expect(lost.socket.recovered).toBe(true);

  const { id } = await control.put("second");
  await until(() => control.heard.update.some((upload) => upload.id === id));
  // A round trip, so that any update for this connection would have arrived.
  await outcome(lost.ask("unwatch"));
  expect(lost.heard.update.filter((upload) => upload.id === id)).toEqual([]);
});
