import type { Child } from "../../infra/child.ts";
import { atOnce } from "./at-once.ts";
import type { Outcome, Route, Work } from "./processes/sender.ts";
import type { Rig } from "./rig.ts";
import { PART_SIZE, type Server, startGateway, startScript, startTusd, startTusNode } from "./servers.ts";
import type { Store } from "./stores.ts";

export const PARTWAY = "Partway";
export const PARTWAY_TUS = "Partway over tus";
export const TUSD = "tusd";
export const TUS_NODE = "@tus/server";
export const DIRECT = "lib-storage, direct";

/** One way from a Node client into the store. */
export interface Contestant {
  name: string;
  server?: Child;
  send(work: Work): Promise<Outcome>;
  /** The key of a file that `send` has named. */
  keys(names: string[]): Promise<string[]>;
}

export async function startPartwayContestant(rig: Rig, { bucket }: Store): Promise<Contestant> {
  const [server, sender] = await Promise.all([startGateway(bucket, rig.redisUrl), startScript("sender.ts")]);
  const send = sendBy(sender, { via: "socket", url: server.url, token: server.token });
  return { name: PARTWAY, server, send, keys: async (names) => names };
}

/** All of them, but for those that `--only` leaves out. Each has a server to itself, and all share one sender. */
export async function startContestants(rig: Rig, { bucket }: Store): Promise<Contestant[]> {
  const sender = await startScript("sender.ts");
  const asNamed = async (names: string[]) => names;
  const tus = (server: Server, token?: string) => ({
    server,
    send: sendBy(sender, { via: "tus", url: server.url, token }),
  });
  const starters: Record<string, () => Promise<Omit<Contestant, "name">>> = {
    async [PARTWAY]() {
      const server = await startGateway(bucket, rig.redisUrl);
      const { url, token } = server;
      return { server, send: sendBy(sender, { via: "socket", url, token }), keys: asNamed };
    },
    async [PARTWAY_TUS]() {
      const server = await startGateway(bucket, rig.redisUrl);
      const headers = { authorization: `Bearer ${server.token}` };
      const keyOf = async (id: string) =>
        (await (await fetch(`${server.url}/v1/uploads/${id}`, { headers })).json()).key;
      return { ...tus(server, server.token), keys: (ids) => atOnce(16, ids, keyOf) };
    },
    [TUSD]: async () => ({
      ...tus(await startTusd(rig.tusd as string, bucket)),
      keys: async (ids) => ids.map((id) => id.replace(/\+.*/, "")),
    }),
    [TUS_NODE]: async () => ({ ...tus(await startTusNode(bucket)), keys: asNamed }),
    async [DIRECT]() {
      const { endpoint, region, credentials } = bucket;
      const access = { endpoint, region, credentials, bucket: bucket.bucket };
      return { send: sendBy(sender, { via: "s3", ...access, partSize: PART_SIZE }), keys: asNamed };
    },
  };
  const wanted = Object.entries(starters).filter(([name]) => rig.wants(name) && (name !== TUSD || rig.tusd));
  return Promise.all(wanted.map(async ([name, start]) => ({ name, ...(await start()) })));
}

function sendBy(sender: Server, route: Route): Contestant["send"] {
  return async (work) => {
    const response = await fetch(sender.url, { method: "POST", body: JSON.stringify({ ...work, route }) });
    if (!response.ok) throw new Error(`An upload by ${route.via} failed: ${await response.text()}`);
    return response.json();
  };
}
