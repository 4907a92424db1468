import { createClient } from "../../src/client/index.ts";
import { defer } from "../support/cleanup.ts";
import { startGateway } from "../support/gateway.ts";
import { built } from "../support/services.ts";
import { until } from "../support/until.ts";

/** What a user of the gateway at `url` does with thumbnails. */
export function userOf({ url }) {
  const client = createClient({ url });
  defer(() => client.close());
  const call = (id, path = "", method = "GET") => fetch(`${url}/v1/uploads/${id}${path}`, { method });
  const read = async (id) => (await call(id)).json();
  return {
    client,
    call,
    read,
    /** Neither name nor type gives a hint of the content. */
    send: (bytes, name = "file.txt") =>
      client.upload(new Blob([bytes], { type: "text/plain" }), { name }).done,
    /** The upload once it has a thumbnail, with the bytes that the gateway serves for it. */
    async thumbnailOf({ id }) {
      await until(async () => (await read(id)).thumbnail, { interval: 30, timeout: 60_000 });
      return { ...(await read(id)), image: Buffer.from(await (await call(id, "/thumbnail")).arrayBuffer()) };
    },
  };
}

/** A gateway, its log and a user. */
export async function startStudio(options = {}) {
  const logs = [];
  const note = (fields, message) => logs.push({ ...fields, message });
  const logger = { debug() {}, info: note, warn: note, error: note };
  await built();
  const gateway = await startGateway({ logger, ...options });
  return {
    ...userOf(gateway),
    gateway,
    logs,
    /** Why an upload got no thumbnail, once that is settled. */
    refusalOf: ({ id }) => until(() => logs.find(({ upload, reason }) => upload === id && reason)?.reason),
  };
}
