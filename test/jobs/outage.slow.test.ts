import { setTimeout as sleep } from "node:timers/promises";
import { expect, test } from "vitest";
import { connect } from "../access/callers.ts";
import { sharedStores } from "../support/gateway.ts";
import { spawnGateway } from "../support/processes.ts";
import { tcpProxy } from "../support/tcp-proxy.ts";
import { until } from "../support/until.ts";
import { startBackend } from "./backend.ts";

async function cluster(url, secret) {
  const { bucket, redis } = await sharedStores();
  const env = {
    ...bucket.env,
    PARTWAY_REDIS_URL: redis.url,
    PARTWAY_REDIS_PREFIX: redis.prefix,
    PARTWAY_WEBHOOK_URL: url,
    PARTWAY_WEBHOOK_SECRET: secret,
  };
  return { bucket, startNode: () => spawnGateway(env) };
}

test("the event arrives though the receiver is down for 30 s and its node dies meanwhile", async () => {
  const backend = await startBackend();
  const line = await tcpProxy(backend.url);
  line.refusing = true;
  const { bucket, startNode } = await cluster(line.url, backend.secret);
  const [a] = await Promise.all([startNode(), startNode()]);
  const upload = await (await connect(a)).put("text");
  await a.stop();
  await sleep(30_000);

  line.refusing = false;
  const { body } = await until(() => backend.calls[0]);
  expect(body).toMatchObject({ type: "upload.completed", data: upload });
  expect(`${await bucket.read(body.data.key)}`).toBe("text");
});

test("another node repeats a delivery whose node died waiting for the answer", async () => {
  const backend = await startBackend(() => {});
  const { startNode } = await cluster(backend.url, backend.secret);
  const a = await startNode();
  await (await connect(a)).put("text");
  const { id, body } = await until(() => backend.calls[0]);
  await a.stop();

  backend.answer = (response) => response.end();
  await startNode();
  expect(await until(() => backend.calls[1])).toMatchObject({ id, body });
});
