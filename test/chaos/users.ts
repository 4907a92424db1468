import type { UploadOptions } from "tus-js-client";
import { until } from "../../infra/until.ts";
import { createClient } from "../../src/client/index.ts";
import { hasCode } from "../../src/protocol/errors.ts";
import type { EndState } from "../../src/protocol/upload.ts";
import { MiB, seededBytes, sha256, sha256OfStream } from "../support/bytes.ts";
import { TcpProxy } from "../support/tcp-proxy.ts";
import { sendByTus } from "./tus-client.ts";
import type { World } from "./world.ts";

/** An upload that takes longer has stuck. */
const PATIENCE = 4 * 60_000;

const TUS = {
  tus: {},
  "tus in chunks": { chunkSize: 1.5 * MiB },
  "tus in parallel": { parallelUploads: 3 },
} satisfies Record<string, UploadOptions>;

export type Habit =
  "native" | "native, pausing" | "native, cancelling" | "native, leaving" | keyof typeof TUS;

export interface Plan {
  /** Names the file, and seeds its bytes. */
  name: string;
  habit: Habit;
  size: number;
  /** Sets up the user's network. */
  shape(link: TcpProxy): void;
}

/** What the user believes to have become of an upload. */
export interface Outcome extends Plan {
  id: string;
  state: EndState;
  key: string;
  sha256: string;
  /** In milliseconds. */
  took: number;
}

/** One user sends one file over a network of their own. Resolves to nothing if that broke a promise. */
export async function act(world: World, plan: Plan): Promise<Outcome | undefined> {
  const link = new TcpProxy(world.fleet.url);
  await link.listen();
  world.links.add(link);
  plan.shape(link);
  const bytes = seededBytes(plan.size, plan.name);
  const token = world.tokens[plan.size % world.tokens.length];
  const start = Date.now();
  const signal = AbortSignal.timeout(PATIENCE);
  try {
    const send = plan.habit in TUS ? byTus : natively;
    const { id, state } = await send({ ...plan, world, url: link.url, token, bytes, signal });
    const outcome = {
      ...plan,
      id,
      state,
      key: `uploads/${id}/${plan.name}`,
      sha256: sha256(bytes),
      took: Date.now() - start,
    };
    if (state === "completed") await checkObject(world, outcome, "when its client was told");
    return outcome;
  } catch (error) {
    const what = signal.aborted ? "stuck" : `failed: ${error}`;
    world.broken.push(`${plan.name} (${plan.habit}, ${plan.size} bytes) ${what}`);
  } finally {
    world.links.delete(link);
    await link.close();
  }
}

export async function checkObject({ bucket, broken }: World, outcome: Outcome, when: string) {
  const found = await bucket.stream(outcome.key).then(sha256OfStream).catch(String);
  if (found !== outcome.sha256) broken.push(`${outcome.key} was not the file ${when}: ${found}`);
}

async function byTus({ url, token, bytes, name, habit, signal }) {
  const options = {
    ...TUS[habit],
    headers: { authorization: `Bearer ${token}` },
    metadata: { filename: name },
  };
  return { id: await sendByTus(url, bytes, options, signal), state: "completed" as const };
}

async function natively({ world, url, token, bytes, name, habit, signal }) {
  const client = createClient({ url, token });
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
