import { expect, test, vi } from "vitest";
import { RateLimit } from "../../src/access/rate-limit.ts";
import { servicesOf } from "../../src/siofu/on-gateway.ts";
import { defer } from "../support/cleanup.ts";
import { JWT_SECRET, startGateway, tokenFor } from "../support/gateway.ts";
import { until } from "../support/until.ts";
import { connectWire } from "../support/wire.ts";
import { tusAt } from "../tus/wire.ts";

test("socketio-file-upload's starts wait for the rate in a queue", async () => {
  const { socket, heard } = await connectWire((await startGateway({ openRate: 50 })).url);
  const take = vi.spyOn(RateLimit.prototype, "take");
  defer(() => take.mockRestore());
  const files = 160;
  for (let id = 0; id < files; id++) socket.emit("siofu_start", { id, name: "a", size: 0 });
  await until(() => heard.length === files);
  expect(new Set(heard.map(([name]) => name))).toEqual(new Set(["siofu_ready"]));
  // If every waiting file asked again and again, the 60 past the burst would ask over a thousand times.
  expect(take.mock.calls.length).toBeLessThan(2 * files);
});

test("one owner's tus requests and watches share a rate, and are told to come back", async () => {
  const gateway = await startGateway({ jwtSecret: [JWT_SECRET], openRate: 1 });
  const [ann, bob] = [await tokenFor("ann"), await tokenFor("bob")];
  const tus = tusAt(gateway.url, ann);
  const upload = await tus.create(2);
  const wire = await connectWire(gateway.url, { auth: { token: ann } });

  const stoppedClock = vi.spyOn(performance, "now").mockReturnValue(performance.now());
  defer(() => stoppedClock.mockRestore());
  for (let count = 0; count < 3990; count++)
    servicesOf(gateway).gate.countRequest({ owner: "ann" }, undefined);
  const statuses = [];
  for (let count = 0; count < 15; count++) statuses.push((await tus.head(upload)).status);
  expect([statuses[0], statuses.at(-1)]).toEqual([200, 423]);
  expect(await tus.patch(upload, 0, Buffer.of(1))).toMatchObject({
    status: 423,
    headers: { "retry-after": "1" },
  });
  expect(await wire.ask("watch", {})).toMatchObject({ error: { code: "rate_limited", retryable: true } });
  expect((await tusAt(gateway.url, bob).head(upload)).status).toBe(404);

  stoppedClock.mockRestore();
  await until(async () => (await tus.patch(upload, 0, Buffer.of(1))).status === 204);
});
