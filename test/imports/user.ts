import { isEnded } from "../../src/protocol/upload.ts";
import { sha256OfStream } from "../support/bytes.ts";
import { until } from "../support/until.ts";

export const IMPORTS = { imports: true, importAllowList: ["127.0.0.1"] };

/** Imports through the HTTP API of the gateway at `url`. */
export function userOf({ url }, token?: string) {
  const authorization = token ? { authorization: `Bearer ${token}` } : {};
  const call = (path, method = "GET") =>
    fetch(`${url}/v1/uploads${path}`, { method, headers: authorization });
  const read = async ({ id }) => (await call(`/${id}`)).json();
  const post = (body) =>
    fetch(`${url}/v1/imports`, {
      method: "POST",
      headers: { ...authorization, "content-type": "application/json" },
      body: JSON.stringify(body),
    });
  const start = async (source, rest = {}) => (await post({ url: source, ...rest })).json();

  /** The upload as it ended, with the SHA-256 of what the gateway serves for it. */
  async function ending(upload) {
    await until(async () => isEnded((await read(upload)).state), { interval: 25, timeout: 60_000 });
    const content = await call(`/${upload.id}/content`);
    return { ...(await read(upload)), stored: content.ok ? await sha256OfStream(content.body) : undefined };
  }
  return {
    call,
    read,
    post,
    start,
    ending,
    import: async (source, rest) => ending(await start(source, rest)),
  };
}
