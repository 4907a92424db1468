import { createHash } from "node:crypto";
import { type Agent, request } from "node:http";
import { text } from "node:stream/consumers";
import { expect } from "vitest";
import { sha256 } from "../support/bytes.ts";
import { defer } from "../support/cleanup.ts";

export type Headers = Record<string, string | number | undefined>;

export interface Answer {
  status: number;
  headers: Record<string, string>;
  /** The problem's message, if the answer is one. */
  detail?: string;
}

export const BYTES = { "content-type": "application/offset+octet-stream" };

export const metadata = (pairs: Record<string, string>) =>
  Object.entries(pairs)
    .map(([key, value]) => `${key} ${Buffer.from(value).toString("base64")}`)
    .join(",");

export const checksum = (algorithm: string, bytes: Uint8Array) => ({
  "upload-checksum": `${algorithm} ${createHash(algorithm).update(bytes).digest("base64")}`,
});

export const idOf = (url: string) => url.slice(-32);

/** Speaks tus by hand to one node. An upload is named by its URL on any node. */
export function tusAt(base: string, token?: string, agent: Agent | false = false) {
  const always = { "tus-resumable": "1.0.0", authorization: token && `Bearer ${token}` };
  const urlOf = (upload: string) => `${base}/files${upload && `/${upload.split("/").at(-1)}`}`;

  /** Leaves the request open, for the caller to write to. */
  function begin(method: string, upload: string, given: Headers = {}) {
    const headers = Object.entries({ ...always, ...given }).filter(([, value]) => value !== undefined);
    const outgoing = request(urlOf(upload), { method, headers: Object.fromEntries(headers), agent });
    defer(() => outgoing.destroy());
    const answer = new Promise<Answer>((resolve, reject) => {
      outgoing.on("error", reject).on("response", async (response) => {
        const body = await text(response).catch(() => "");
        resolve({
          status: response.statusCode ?? 0,
          headers: response.headers as Answer["headers"],
          detail: body ? JSON.parse(body).detail : undefined,
        });
      });
    });
    answer.catch(() => {});
    return Object.assign(outgoing, { answer });
  }

  const send = (method: string, upload: string, headers?: Headers, body?: Uint8Array) =>
    begin(method, upload, headers).end(body).answer;
  const post = (headers: Headers, body?: Uint8Array) => send("POST", "", headers, body);
  const head = (upload: string) => send("HEAD", upload);
  const api = (path: string) =>
    fetch(`${base}/v1/uploads${path}`, { headers: token ? { authorization: `Bearer ${token}` } : {} });

  async function create(size: number | null, headers: Headers = {}, body?: Uint8Array) {
    const length = size === null ? { "upload-defer-length": 1 } : { "upload-length": size };
    const answer = await post({ ...length, ...(body && BYTES), ...headers }, body);
    expect(answer).toMatchObject({ status: 201 });
    return answer.headers.location as string;
  }

  return {
    begin,
    send,
    post,
    head,
    create,
    api,
    patch: (upload: string, offset: number, body: Uint8Array, headers: Headers = {}) =>
      send("PATCH", upload, { ...BYTES, "upload-offset": offset, ...headers }, body),
    beginPatch: (upload: string, offset: number, headers: Headers = {}) =>
      begin("PATCH", upload, { ...BYTES, "upload-offset": offset, ...headers }),
    partial: (bytes: Uint8Array) => create(bytes.length, { "upload-concat": "partial" }, bytes),
    final: (partials: string[], headers: Headers = {}) =>
      post({ "upload-concat": `final;${partials.join(" ")}`, ...headers }),
    offset: async (upload: string) => Number((await head(upload)).headers["upload-offset"]),
    upload: async (upload: string) => (await api(`/${idOf(upload)}`)).json(),
    list: async () => (await (await api("")).json()).uploads,
    async expectContent(upload: string, bytes: Uint8Array) {
      const response = await api(`/${idOf(upload)}/content`);
      expect(response.status).toBe(200);
      expect(sha256(new Uint8Array(await response.arrayBuffer()))).toBe(sha256(bytes));
    },
  };
}

export type Tus = ReturnType<typeof tusAt>;
