import type { UploadOptions } from "tus-js-client";
import { until } from "../../infra/until.ts";
import { signToken } from "../../src/access/tokens.ts";
import { createClient } from "../../src/client/index.ts";
import { hasCode, PartwayError } from "../../src/protocol/errors.ts";
import type { EndState } from "../../src/protocol/upload.ts";
import { MiB, seededBytes, sha256, sha256OfStream } from "../support/bytes.ts";
import { defaultKey } from "../support/keys.ts";
import { TcpProxy } from "../support/tcp-proxy.ts";
import { CONFIRM_WITHIN, carryOutFate, type Fate, hasDeadline } from "./fates.ts";
import type { Expected } from "./finish-hook.ts";
import { sendByTus } from "./tus-client.ts";
import { likeUrlSession } from "./url-session.ts";
import { grantFor, type World } from "./world.ts";

/** An upload that takes longer has stuck. */
const PATIENCE = 4 * 60_000;

const OWNERS = 16;

const TUS = {
  tus: {},
  "tus in chunks": { chunkSize: 1.5 * MiB },
  "tus in parallel": { parallelUploads: 3 },
  "tus as draft 5": { protocol: "ietf-draft-03" },
  "tus as draft 6, in chunks": { protocol: "ietf-draft-05", chunkSize: 1.5 * MiB },
} satisfies Record<string, UploadOptions>;

export type Habit =
  "native" | "native, pausing" | "native, cancelling" | "native, leaving" | "URLSession" | keyof typeof TUS;

export interface Plan {
  /** Names the file, and seeds its bytes. */
  name: string;
  habit: Habit;
  size: number;
  /** How the finish hook treats the file. Without this, the upload goes to the nodes that have no hook. */
  check?: Pick<Expected, "forbidden" | "checkTime">;
  fate?: Fate;
  /** The most connections of Partway's client. */
  connections?: number;
  /** Sets up the user's network. */
  shape(link: TcpProxy): void;
}

/** What the user believes to have become of an upload. */
export interface Outcome extends Plan {
  id: string;
  state: EndState;
  key: string;
  sha256: string;
  began: number;
  /** In milliseconds. */
  took: number;
  /** Whether the file is to be in the bucket at the end. */
  stays: boolean;
}

/** One user sends one file over a network of their own. Resolves to nothing if that broke a promise. */
export async function act(world: World, plan: Plan): Promise<Outcome | undefined> {
  const link = new TcpProxy(world.fleet.urlOf(plan.check ? "checked" : "plain"));
  await link.listen();
  world.links.add(link);
  plan.shape(link);
  const bytes = seededBytes(plan.size, plan.name);
  if (plan.check) world.hook.expected.set(plan.name, { ...plan.check, sha256: sha256(bytes) });
  const confirmWithin = hasDeadline(plan.fate) ? CONFIRM_WITHIN : undefined;
  const grant = grantFor(plan.name, confirmWithin);
  const owner = `owner-${plan.size % OWNERS}`;
  const token = await signToken({ secret: world.secret, owner, grant });
  const began = Date.now();
  const mayBeUnconfirmed = () => confirmWithin !== undefined && Date.now() > began + CONFIRM_WITHIN;
  const signal = AbortSignal.timeout(PATIENCE);
  try {
    const send = plan.habit in TUS ? byTus : plan.habit === "URLSession" ? likeUrlSession : natively;
    const { id, state } = await send({ ...plan, world, url: link.url, token, bytes, signal }).catch(
      (error) => {
        const isRefusal = hasCode(error, "refused") || error.originalResponse?.getStatus() === 403;
        if (isRefusal && plan.check?.forbidden)
          return { id: world.hook.expected.get(plan.name).id, state: "failed" };
        // The file can complete and pass its deadline while its client is cut off.
        const heard = [...world.endings.values()].find(({ upload }) => upload.name === plan.name);
        if (hasCode(error, "cancelled") && mayBeUnconfirmed() && heard?.upload.confirmBy) return heard.upload;
        throw error;
      },
    );
    const outcome = {
      ...plan,
      id,
      state,
      key: defaultKey({ id, owner }, plan.name),
      sha256: sha256(bytes),
      began,
      took: Date.now() - began,
      stays: false,
    };
    if (state !== "completed") return outcome;
    if (plan.check && !world.hook.passed.has(id))
      world.broken.push(`${outcome.key} completed without a pass`);
    await checkObject(world, outcome, "when its client was told", mayBeUnconfirmed);
    return { ...outcome, stays: await carryOutFate(world, outcome, token) };
  } catch (error) {
    const what = signal.aborted ? "stuck" : `failed: ${error}`;
    world.broken.push(`${plan.name} (${plan.habit}, ${plan.size} bytes) ${what}`);
  } finally {
    world.links.delete(link);
    await link.close();
  }
}

export async function checkObject(
  { bucketOf, broken }: World,
  outcome: Outcome,
  when: string,
  mayBeGone = () => false,
) {
  const found = await bucketOf(outcome.name).stream(outcome.key).then(sha256OfStream).catch(String);
  if (found.startsWith("NoSuchKey") && mayBeGone()) return;
  if (found !== outcome.sha256) broken.push(`${outcome.key} was not the file ${when}: ${found}`);
}

async function byTus({ world, url, token, bytes, name, habit, signal }) {
  const refused = new AbortController();
  const options = {
    ...TUS[habit],
    headers: { authorization: `Bearer ${token}` },
    metadata: { filename: name },
    // If the answer with a refusal is lost, the library sends the file again, for as long as that keeps happening.
    onAfterResponse(request) {
      const { error } = world.endings.get(request.getURL().split("/").pop())?.upload ?? {};
      if (error?.code !== "refused") return;
      refused.abort(PartwayError.fromBody(error));
      throw refused.signal.reason;
    },
  };
  const id = await sendByTus(url, bytes, options, AbortSignal.any([signal, refused.signal]));
  return { id, state: "completed" as const };
}

async function natively({ world, url, token, bytes, name, habit, connections, signal }) {
  const client = createClient({ url, token, connections });
  signal.addEventListener("abort", () => client.close());
  const task = client.upload(new Blob([bytes]), { name });
  task.on("state", (state) => {
    world.diary.push(`${new Date().toISOString()} ${name} ${state} ${task.reason?.message ?? ""}`);
  });
  const halfWay = new Promise<void>((resolve) => {
    task.on("progress", ({ received, size }) => received > size / 2 && received < size && resolve());
  });
  void halfWay.then(() => {
    if (habit === "native, leaving") client.close();
    if (habit === "native, cancelling") void task.cancel();
    if (habit === "native, pausing") {
      task.pause();
      setTimeout(() => task.resume(), 1000);
    }
  });
  try {
    return await task.done;
  } catch (error) {
    if (habit === "native, leaving" && hasCode(error, "client_closed") && !signal.aborted) {
      return { id: task.id, state: "expired" as const };
    }
    if (habit !== "native, cancelling" || !hasCode(error, "cancelled")) throw error;
    // A cancel without a connection is delivered later, by a client that is still open.
    await until(() => world.endings.has(task.id), { timeout: PATIENCE, interval: 250, what: "its webhook" });
    return { id: task.id, state: "cancelled" as const };
  } finally {
    client.close();
  }
}
