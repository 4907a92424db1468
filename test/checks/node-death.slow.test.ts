import { expect, test } from "vitest";
import { ownerHash } from "../../src/uploads/session/ids.ts";
import { stagingFolder } from "../../src/uploads/session/staging.ts";
import { clusterStores } from "../cluster/cluster.ts";
import { startBackend } from "../jobs/backend.ts";
import { seededBytes, sha256 } from "../support/bytes.ts";
import { JWT_SECRET, tokenFor } from "../support/gateway.ts";
import { spawnGateway } from "../support/processes.ts";
import { tcpProxy } from "../support/tcp-proxy.ts";
import { until } from "../support/until.ts";
import { idOf, metadata, tusAt } from "../tus/wire.ts";
import { clamdWith } from "./rig.ts";

const bytes = seededBytes(5000);
const PATIENT = { timeout: 120_000, interval: 100 };

// One node is brought to a different step with each file, and is killed once. No client comes back, so whatever
// follows is the work of the next node's sweeper.
test("a node that is killed at each step of a check, a confirmation and a deletion leaves nothing half done", async () => {
  const { env: stores, store, s3 } = await clusterStores();
  let killed = false;
  const waitsForKill = new Set<string>();
  const webhooks = await startBackend((response, { body }) => {
    if (!killed && body.data.name === `stuck at ${body.type}`) waitsForKill.add(body.data.name);
    else response.end();
  });
  const passed = new Set<string>();
  const hook = await startBackend((response, { body: { data } }) => {
    if (!killed && data.name.endsWith("in the hook")) return void waitsForKill.add(data.name);
    const refused = data.name.startsWith("bad");
    if (!refused) passed.add(data.name);
    response.end(refused ? '{"refuse": "No."}' : "{}");
  });
  const env = {
    ...stores,
    PARTWAY_JWT_SECRET: JWT_SECRET,
    PARTWAY_KEY_TEMPLATE: "uploads/{ownerHash}/{id}",
    PARTWAY_WEBHOOK_URL: webhooks.url,
    PARTWAY_FINISH_HOOK_URL: hook.url,
    PARTWAY_WEBHOOK_SECRET: `${webhooks.secret},${hook.secret}`,
    PARTWAY_CLAMD_URL: (await clamdWith({ AlertExceedsMax: "yes" })).url,
  };
  const redis = await tcpProxy(env.PARTWAY_REDIS_URL);
  const victim = await spawnGateway({ ...env, PARTWAY_REDIS_URL: redis.url });

  const ids: Record<string, string> = {};
  const keyOf = (name: string) => `uploads/${ownerHash("ada")}/${ids[name]}`;
  const authorization = `Bearer ${await tokenFor("backend", { admin: true })}`;
  const ask = ({ url }, method: string, path: string) =>
    fetch(`${url}/v1/${path}`, { method, headers: { authorization } });
  const confirm = (node, name: string) => ask(node, "POST", `uploads/${ids[name]}/confirm`);
  const remove = (name: string) => void ask(victim, "DELETE", `uploads/${ids[name]}`).catch(() => {});
  const erase = (name: string) => void ask(victim, "DELETE", `files/${keyOf(name)}`).catch(() => {});

  async function send(name: string, { grant = {} } = {}) {
    const tus = tusAt(victim.url, await tokenFor("ada", { grant }));
    ids[name] = idOf(await tus.create(bytes.length, { "upload-metadata": metadata({ filename: name }) }));
    return tus.patch(ids[name], 0, bytes);
  }
  /** Sends a file, and resolves once the node waits for a request to S3 that will never be answered. */
  async function stickAt(
    name: string,
    how,
    operation,
    { staged = false, when = () => true, afterwards = undefined, grant = {} } = {},
  ) {
    const place = () => (staged ? stagingFolder("ada") + ids[name] : keyOf(name));
    const fault = s3[how](
      (request) => request.operation === operation && request.key.startsWith(place()) && when(),
    );
    send(name, { grant }).then(
      () => afterwards?.(name),
      () => {},
    );
    await until(() => fault.caught.length > 0, { ...PATIENT, what: name });
  }

  await Promise.all([
    stickAt("good, just written", "holdReply", "PutObject", { staged: true }),
    stickAt("bad, just written", "holdReply", "PutObject", { staged: true }),
    stickAt("good, in the scan", "hold", "GetObject", { staged: true }),
    stickAt("good, just passed", "hold", "HeadObject", {
      staged: true,
      when: () => passed.has("good, just passed"),
    }),
    stickAt("good, not yet published", "hold", "PutObject"),
    stickAt("good, just published", "holdReply", "PutObject"),
    stickAt("good, published and still staged", "hold", "DeleteObject", { staged: true }),
    stickAt("bad, just refused", "hold", "DeleteObject", { staged: true }),
    stickAt("bad, just removed", "holdReply", "DeleteObject", { staged: true }),
    stickAt("deleted, still there", "hold", "DeleteObject", { afterwards: remove }),
    stickAt("deleted, just removed", "holdReply", "DeleteObject", { afterwards: remove }),
    stickAt("erased, still there", "hold", "DeleteObject", { afterwards: erase }),
    stickAt("erased, just removed", "holdReply", "DeleteObject", { afterwards: erase }),
    stickAt("overdue, still there", "hold", "DeleteObject", { grant: { confirmWithin: "1s" } }),
    stickAt("overdue, just removed", "holdReply", "DeleteObject", { grant: { confirmWithin: "1s" } }),
  ]);
  for (const name of ["good, in the hook", "bad, in the hook"]) send(name).catch(() => {});
  await send("stuck at upload.completed");
  await send("stuck at upload.deleted").then(() => remove("stuck at upload.deleted"));
  await until(() => waitsForKill.size === 4, PATIENT);
  // The unconfirmed file comes last, so its deletion shows that the others' deadlines have passed.
  for (const name of ["confirmed", "confirmed twice", "unconfirmed"])
    await send(name, { grant: { confirmWithin: "30s" } });
  expect((await confirm(victim, "confirmed")).status).toBe(200);
  redis.stall();
  const unanswered = confirm(victim, "confirmed twice").catch(() => "no answer");
  await victim.stop();
  killed = true;
  expect(await unanswered).toBe("no answer");

  const survivor = await spawnGateway({ ...env, PARTWAY_S3_ENDPOINT: store.endpoint });
  expect((await confirm(survivor, "confirmed twice")).status).toBe(200);
  expect((await confirm(survivor, "overdue, still there")).status).toBe(404);

  const names = Object.keys(ids);
  const staying = names.filter((name) => /^(good|confirmed|stuck at upload.completed)/.test(name));
  const eventsOf = (name: string) =>
    name.startsWith("bad") ? ["failed"] : staying.includes(name) ? ["completed"] : ["completed", "deleted"];
  const heard = () => new Set(webhooks.calls.map(({ body }) => `${body.data.name}: ${body.type}`));
  const wanted = new Set(names.flatMap((name) => eventsOf(name).map((event) => `${name}: upload.${event}`)));
  await expect.poll(heard, PATIENT).toEqual(wanted);
  expect(new Set(webhooks.calls.map(({ id }) => id)).size).toBe(wanted.size);
  const repeated = () =>
    webhooks.calls.filter(({ body }) => body.data.name === `stuck at ${body.type}`).length;
  await expect.poll(repeated, PATIENT).toBeGreaterThanOrEqual(4);

  const keys = staying.map(keyOf).sort();
  await expect.poll(async () => (await store.keys()).sort(), PATIENT).toEqual(keys);
  for (const key of keys) expect(sha256(await store.read(key))).toBe(sha256(bytes));
  expect(passed).toEqual(new Set(names.filter((name) => !name.startsWith("bad"))));
});
