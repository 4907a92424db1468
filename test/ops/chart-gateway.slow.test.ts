import { beforeAll, expect, test } from "vitest";
import { run } from "../../infra/child.ts";
import { isolated } from "../../infra/partway.ts";
import { startSecureRedis } from "../../infra/services/redis-ha.ts";
import { readSettings, settingsFromEnv, unknownVariables } from "../../src/gateway/settings/read.ts";
import { startBackend, webhookSecret } from "../jobs/backend.ts";
import { defer } from "../support/cleanup.ts";
import { JWT_SECRET } from "../support/gateway.ts";
import { isPermanentNote } from "../support/keys.ts";
import { spawnGateway } from "../support/processes.ts";
import { s3Bucket } from "../support/services.ts";
import { tempDir } from "../support/temp.ts";
import { until } from "../support/until.ts";
import { CI_VALUES, environmentOf, find, helm, INSTALL_TIMEOUT, render } from "./chart.ts";
import { scrape } from "./scrape.ts";

beforeAll(async () => void (await helm("version")), INSTALL_TIMEOUT);

const containerOf = (objects, component?) =>
  find(objects, "Deployment", component).spec.template.spec.containers[0];

/** Runs a pod's environment as a process. Only what a pod has to itself changes: addresses and mounts. */
async function startPod(container, secrets, mounts = {}) {
  const own = { PARTWAY_HOST: "127.0.0.1", PARTWAY_PORT: "0", PARTWAY_METRICS_PORT: "0" };
  const node = await spawnGateway({
    ...environmentOf(container, secrets),
    ...own,
    PARTWAY_DATA_DIR: await tempDir(),
    ...mounts,
  });
  expect(node.logs().filter(({ msg }) => /PARTWAY_/.test(`${msg}`))).toEqual([]);
  return node;
}

function helmTest(objects, secrets, node: { url: string }) {
  const [container] = find(objects, "Pod", "test").spec.containers;
  const env = environmentOf(container, secrets);
  const { metadata, spec } = find(objects, "Service");
  const service = `http://${metadata.name}:${spec.ports[0].port}`;
  expect(env.PARTWAY_URL.startsWith(service)).toBe(true);
  env.PARTWAY_URL = env.PARTWAY_URL.replace(service, new URL(node.url).origin);
  return run(process.execPath, container.command.slice(1), { env: isolated(env) });
}

test.for(CI_VALUES)("the %s values give settings that the gateway accepts as they are", async (name) => {
  const secrets = {
    "jwt-secret": JWT_SECRET,
    "redis-url": "rediss://redis",
    "webhook-url": "http://backend",
    "webhook-secret": webhookSecret(),
    "access-key-id": "id",
    "secret-access-key": "key",
  };
  const isNode = ({ kind, metadata }) =>
    kind === "Deployment" && metadata.labels["app.kubernetes.io/component"] !== "clamav";
  for (const { spec } of (await render(name)).filter(isNode)) {
    const { containers, volumes } = spec.template.spec;
    const [container] = containers;
    const env = environmentOf(container, secrets);
    expect(unknownVariables(env)).toEqual([]);
    const { port, metricsPort, redisUrl, dataDir, redisCaFile } = readSettings(settingsFromEnv(env));
    expect(container.ports.map(({ containerPort }) => containerPort)).toEqual([port, metricsPort]);
    const mounted = container.volumeMounts.flatMap(({ name, mountPath }) => {
      const { secret } = volumes.find((volume) => volume.name === name);
      return secret ? secret.items.map(({ path }) => `${mountPath}/${path}`) : mountPath;
    });
    expect(mounted).toEqual(expect.arrayContaining([redisUrl ? (redisCaFile ?? "/tmp") : dataDir]));
  }
});

test("a gateway and a worker start from the full values, and pass helm test and their probes", async () => {
  const store = await s3Bucket();
  const redis = await startSecureRedis({ tls: true, aclPrefix: "uploads" });
  defer(redis.stop);
  const backend = await startBackend();
  const objects = await render("full", { settings: { s3Bucket: store.bucket, s3Endpoint: store.endpoint } });
  const secrets = {
    "jwt-secret": JWT_SECRET,
    "redis-url": redis.url,
    "webhook-url": backend.url,
    "webhook-secret": backend.secret,
    "access-key-id": store.credentials.accessKeyId,
    "secret-access-key": store.credentials.secretAccessKey,
  };
  const mounts = { PARTWAY_REDIS_CA_FILE: redis.caFile };
  const container = containerOf(objects);
  const gateway = await startPod(container, secrets, mounts);

  expect(await helmTest(objects, secrets, gateway)).toMatch(/Uploaded 9000000 bytes to helm-test\/\w+\.bin/);
  expect((await store.keys()).filter((key) => !isPermanentNote(key))).toEqual([]);
  await until(async () =>
    (await scrape(gateway)).sum("partway_jobs", { queue: "webhooks", state: "waiting" }),
  );
  await startPod(containerOf(objects, "worker"), secrets, mounts);
  await until(() => backend.calls.some(({ body }) => body.type === "upload.completed"));

  const probe = async (name) => (await fetch(new URL(container[name].httpGet.path, gateway.url))).status;
  expect(await probe("readinessProbe")).toBe(200);
  await redis.stop();
  await until(async () => (await probe("readinessProbe")) === 503, { interval: 200 });
  expect([await probe("startupProbe"), await probe("livenessProbe")]).toEqual([200, 200]);
});

test("one open pod passes helm test, which fails if the upload does", async () => {
  const objects = await render("single");
  const gateway = await startPod(containerOf(objects), {});
  expect(await helmTest(objects, {}, gateway)).toContain("Uploaded 9000000 bytes");
  const tooLarge = await render("single", { test: { fileSize: 10_000_001 } });
  await expect(helmTest(tooLarge, {}, gateway)).rejects.toThrow("file_too_large");
});
