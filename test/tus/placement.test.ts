import { setTimeout as sleep } from "node:timers/promises";
import Fastify from "fastify";
import { expect, test } from "vitest";
import { fastifyPartway } from "../../src/index.ts";
import { KiB, seededBytes } from "../support/bytes.ts";
import { defer } from "../support/cleanup.ts";
import { tempDir } from "../support/temp.ts";
import { startNode } from "./nodes.ts";
import { idOf, tusAt } from "./wire.ts";

const forwarded = {
  "x-forwarded-proto": "https",
  "x-forwarded-host": "localhost:8443",
  "x-forwarded-prefix": "/edge/",
};

test("Location follows the prefix, and the headers of a trusted proxy alone", async () => {
  const direct = await startNode({ prefix: "/up" });
  const url = await direct.create(1, forwarded);
  expect(url).toBe(`${direct.url}/files/${idOf(url)}`);
  const proxied = await startNode({ prefix: "/up", trustProxy: "loopback" });
  expect(await proxied.create(1, forwarded)).toMatch(/^https:\/\/localhost:8443\/edge\/up\/files\/\w{32}$/);
});

test("the endpoint may end in a slash, as tusd's does, and have a query", async () => {
  const node = await startNode();
  const { headers } = await node.send("POST", "?from=app", { "upload-length": 1 });
  expect(headers.location).toMatch(new RegExp(`^${node.url}/files/\\w{32}$`));
});

test("an app's body limit, parsers and timeouts do not cut an upload, and its routes keep them", async () => {
  const app = Fastify({ bodyLimit: 100, handlerTimeout: 200, connectionTimeout: 200 });
  defer(() => app.close());
  app.addContentTypeParser("*", { parseAs: "buffer" }, (_request, body, done) => done(null, body));
  app.post("/echo", async ({ body }) => body);
  const dataDir = await tempDir();
  await app.register(async (scope) => scope.register(fastifyPartway, { dataDir }), { prefix: "/app" });
  const origin = await app.listen({ host: "127.0.0.1", port: 0 });

  const tus = tusAt(`${origin}/app`);
  const bytes = seededBytes(200 * KiB);
  const url = await tus.create(bytes.length);
  expect(url).toBe(`${origin}/app/files/${idOf(url)}`);
  const slow = tus.beginPatch(url, 0);
  slow.write(bytes.subarray(0, KiB));
  await sleep(600);
  expect((await slow.end(bytes.subarray(KiB)).answer).status).toBe(204);
  expect((await tus.upload(url)).state).toBe("completed");
  expect((await fetch(`${origin}/echo`, { method: "POST", body: "x".repeat(101) })).status).toBe(413);
});
