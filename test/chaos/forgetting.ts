import { setTimeout as sleep } from "node:timers/promises";
import { CopyObjectCommand } from "@aws-sdk/client-s3";
import type { Bucket } from "../../infra/services/bucket.ts";
import { signToken } from "../../src/access/tokens.ts";
import { signLink } from "../../src/backend/sign-link.ts";
import { createClient } from "../../src/client/index.ts";
import { Dice } from "../simulation/dice.ts";
import { KiB, seededBytes, sha256, sha256OfStream } from "../support/bytes.ts";
import { defaultKey } from "../support/keys.ts";
import { lossyRedis } from "../support/lossy-redis.ts";
import { whatRemains } from "./aftermath.ts";
import { askUntilAnswered, type Fate, hasDeadline } from "./fates.ts";
import { failuresOf } from "./fleet.ts";
import { sendByTus } from "./tus-client.ts";
import { grantFor, PART, startWorld, storeOf, type World } from "./world.ts";

const CONFIRM_WITHIN = 20_000;
/** A lease and a sweep, after which the nodes have acted on whatever Redis now says. */
const SETTLED_WITHIN = 13_000;
const PATIENCE = 120_000;
const OWNER = "ada";

/** Users take these in turn, so that even a short run has each. */
const KINDS = [
  "confirmed",
  "forbidden",
  "deleted by its owner",
  "kept",
  "erased by key",
  "confirmed",
  "unconfirmed",
] as const;

/** What the gateway's answers so far promise about the object at a key. */
interface Promised {
  /** The name of the file, which decides its store. */
  name: string;
  why: string;
  /** The SHA-256 of a file that must stay. One without it must not be served. */
  sha256?: string;
}

/**
 * Whatever Redis loses, no file that should stay is deleted, and none that should be hidden is served. In each round
 * Redis is emptied, or goes back to a snapshot, while a node is killed and objects are copied from outside.
 */
export async function forgetting(bucket: Bucket, { seed, rounds, uploads }: Record<string, number>) {
  const redis = await lossyRedis();
  const world = await startWorld(bucket, redis.url, { losesData: true });
  const dice = new Dice(seed);
  const promises = new Map<string, Promised>();
  let begun = 0;
  const begin = (checkTime: number) =>
    Array.from({ length: uploads }, () => {
      const size = dice.pick([
        dice.between(1, 64 * KiB),
        dice.between(1, 512 * KiB),
        PART + dice.between(1, KiB),
      ]);
      const [kind, name] = [KINDS[begun % KINDS.length], `${seed}-${begun++}.bin`];
      return send(world, promises, {
        kind,
        name,
        size,
        checkTime,
        checked: dice.chance(0.6),
        tus: dice.chance(0.4),
      });
    });

  for (let round = 0; round < rounds; round++) {
    // The snapshot finds the first files completed, with their fates yet to come, and the others at any step.
    const early = await Promise.all(begin(0));
    const late = Promise.all(begin(3000).map(async (sent) => (await sent)()));
    await whatRemains(
      async () => ((await copyStaged(world, promises)) > 0 ? [] : ["nothing staged"]),
      10_000,
    );
    await redis.snapshot();
    await Promise.all(early.map((meetFate) => meetFate()));
    await sleep(dice.between(0, 3000));
    const killed = world.fleet.replace(dice.between(0, world.fleet.nodes.length - 1), "SIGKILL");
    await Promise.all([round % 2 === 0 ? redis.rollBack() : redis.empty(), killed]);
    await checkPromises(world, promises, `just after loss ${round + 1}`);
    await late;

    const deadlines = [...world.endings.values()].map(({ upload }) => Date.parse(upload.confirmBy) || 0);
    await sleep(Math.max(Math.max(...deadlines) + 3000 - Date.now(), SETTLED_WITHIN));
    await checkPromises(world, promises, `once loss ${round + 1} had settled`);
  }
  world.broken.push(...world.fleet.everyNode.flatMap(failuresOf));
  const figures: Record<string, number> = {};
  for (const { why } of promises.values()) figures[why] = (figures[why] ?? 0) + 1;
  return { world, figures };
}

/** Sends a file, and resolves to the step that carries out its fate. An upload that Redis loses may fail. */
async function send(
  world: World,
  promises: Map<string, Promised>,
  { kind, name, size, checkTime, checked, tus },
) {
  const bytes = seededBytes(size, name);
  const file = { name, sha256: sha256(bytes) };
  const forbidden = kind === "forbidden";
  if (checked || forbidden) world.hook.expected.set(name, { ...file, forbidden, checkTime });
  const grant = grantFor(name, hasDeadline(kind) ? CONFIRM_WITHIN : undefined);
  const token = await signToken({ secret: world.secret, owner: OWNER, grant });
  const url = world.fleet.urlOf(checked || forbidden ? "checked" : "plain");
  const signal = AbortSignal.timeout(PATIENCE);
  const id = await (tus ? byTus : natively)(url, token, name, bytes, signal).catch(() => undefined);
  if (signal.aborted) world.broken.push(`${name} stuck`);
  if (forbidden) {
    if (id) world.broken.push(`${name} completed, though it is forbidden`);
    const asked = world.hook.server.calls.filter(({ body }) => body.data.name === name);
    for (const { body } of asked) promises.set(body.data.key, { name, why: "refused" });
  }
  return async () => {
    if (!id || forbidden) return;
    const key = defaultKey({ id, owner: OWNER }, name);
    // One copy outlasts whatever becomes of its original, and the erasure of another must spare the original.
    const [kept, erased] = [`copies/${key}`, `erased-copies/${key}`];
    if (await copy(world, name, key, kept)) promises.set(kept, { ...file, why: "copied from outside" });
    if ((await copy(world, name, key, erased)) && (await erase(world, name, erased)))
      promises.set(erased, { name, why: "copied and erased" });
    const stays = await meetFate(world, kind, { id, key, name }, token);
    if (stays !== undefined) promises.set(key, { ...(stays ? file : { name }), why: kind });
  };
}

/** Resolves to whether the file must stay. Undefined if the gateway promised nothing, as when it had lost the record. */
async function meetFate(
  world: World,
  fate: Fate,
  { id, key, name },
  token: string,
): Promise<boolean | undefined> {
  if (fate === "kept") return true;
  if (fate === "unconfirmed") return undefined;
  if (fate === "confirmed")
    return (
      (await askUntilAnswered(world, "POST", `/v1/uploads/${id}/confirm`, world.adminToken)) === 200 ||
      undefined
    );
  world.deleting.add(name);
  const gone =
    fate === "erased by key"
      ? await erase(world, name, key)
      : (await askUntilAnswered(world, "DELETE", `/v1/uploads/${id}`, token)) === 204;
  return gone ? false : undefined;
}

async function erase(world: World, name: string, key: string): Promise<boolean> {
  const path = `/v1/files/${key}${storeOf(name) ? "?store=second" : ""}`;
  return (await askUntilAnswered(world, "DELETE", path, world.adminToken)) === 204;
}

/** Copies an object with its label, as a backup tool would. Resolves to false if it has gone. */
function copy({ bucketOf }: World, name: string, from: string, Key: string): Promise<boolean> {
  const { client, bucket } = bucketOf(name);
  return client.send(new CopyObjectCommand({ Bucket: bucket, CopySource: `${bucket}/${from}`, Key })).then(
    () => true,
    (error) => (error.name === "NoSuchKey" ? false : Promise.reject(error)),
  );
}

/** Copies the files that wait for their checks to keys that a link can name, and resolves to how many there were. */
async function copyStaged(world: World, promises: Map<string, Promised>): Promise<number> {
  let copied = 0;
  for (const { body } of world.hook.server.calls) {
    const { id, name, url } = body.data;
    const staged = new URL(url).pathname.split("/").slice(2).join("/");
    if (!(await copy(world, name, staged, `unchecked-copies/${id}`))) continue;
    promises.set(`unchecked-copies/${id}`, { name, why: "copied before its check" });
    copied++;
  }
  return copied;
}

async function checkPromises(
  { fleet, secret, broken }: World,
  promises: Map<string, Promised>,
  when: string,
) {
  for (const [index, [key, { name, why, sha256 }]] of [...promises].entries()) {
    const { url } = fleet.nodes[index % fleet.nodes.length];
    const response = await fetch(await signLink({ url, secret, file: key, store: storeOf(name) ?? null }));
    const served = await sha256OfStream(response.body);
    if (sha256 ? served !== sha256 : response.status !== 404)
      broken.push(
        `${key} (${why}) ${sha256 ? "was not the file" : "was not hidden"} ${when}: ${response.status}`,
      );
  }
}

function byTus(url: string, token: string, filename: string, bytes: Buffer, signal: AbortSignal) {
  return sendByTus(
    url,
    bytes,
    { headers: { authorization: `Bearer ${token}` }, metadata: { filename } },
    signal,
  );
}

async function natively(url: string, token: string, name: string, bytes: Buffer, signal: AbortSignal) {
  const client = createClient({ url, token });
  signal.addEventListener("abort", () => client.close());
  return (await client.upload(new Blob([bytes]), { name }).done.finally(() => client.close())).id;
}
