import { createServer } from "node:http";
import Fastify from "fastify";
import { Server } from "socket.io";
import { expect, test } from "vitest";
import { fastifyPartway } from "../../src/index.ts";
import {
  describeProgress,
  formatBytes,
  formatClock,
  formatTimeLeft,
} from "../../src/page/uploader/format.ts";
import { defer } from "../support/cleanup.ts";
import { startGateway } from "../support/gateway.ts";
import { tempDir } from "../support/temp.ts";

test("serves the page under a policy that allows nothing inline or foreign", async () => {
  const response = await fetch((await startGateway()).url);
  expect(await response.text()).toContain("<partway-uploader");
  const policy = response.headers.get("content-security-policy");
  expect(policy).toMatch(/^default-src 'none'.*frame-ancestors 'none'/);
  expect(policy).not.toMatch(/unsafe|\*|http/);
});

test("can be switched off", async () => {
  expect((await fetch((await startGateway({ page: false })).url)).status).toBe(404);
});

test.each([
  [undefined, 404],
  [true, 200],
])("with the Fastify plugin and page: %s, the root answers %i", async (page, status) => {
  const app = Fastify();
  const dataDir = await tempDir();
  defer(() => app.close());
  await app.register(fastifyPartway, { dataDir, page });
  expect((await app.inject("/")).statusCode).toBe(status);
});

test("points the page at the path of an app's own Socket.IO server", async () => {
  const io = new Server(createServer(), { path: "/live" });
  const { url } = await startGateway({ io, prefix: "/up" });
  expect(await (await fetch(url)).text()).toContain('path="/live"');
});

test("the element's module loads on a server", async () => {
  expect(Object.keys(await import("../../src/page/index.ts"))).toEqual(["PartwayUploader"]);
});

test("writes figures as people read them", () => {
  expect([0, 999, 1000, 999_600, 45_240_000, 2 ** 40].map(formatBytes).join()).toBe(
    "0 B,999 B,1.00 kB,1.00 MB,45.2 MB,1.10 TB",
  );
  expect([0.2, 59.5, 3599, 7500].map(formatTimeLeft).join()).toBe(
    "1 s left,1 min left,1 h 0 min left,2 h 5 min left",
  );
  expect([4.4, 59.6, 3725].map(formatClock).join()).toBe("0:04,1:00,1:02:05");
  expect(describeProgress({ received: 2e6, stored: 0, size: null, rate: 0, timeLeft: null })).toEqual([
    "2.00 MB",
  ]);
});
