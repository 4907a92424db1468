import { createServer } from "node:http";
import { listen } from "../../infra/ports.ts";
import type { Bucket } from "../../infra/services/bucket.ts";
import { type GatewayOptions, signToken } from "../../src/index.ts";
import { MiB } from "../support/bytes.ts";
import { defer } from "../support/cleanup.ts";
import { connectWire } from "../support/wire.ts";

// What the fixtures were made of. Old ones are never made again, so none of this can change.

export const PART = 5 * MiB;
export const LARGE = Buffer.alloc(
  2 * PART + 300,
  "The bytes of a large file, in a line whose length is a prime\n",
);
export const LARGE_REQUEST = { key: "the key of the large file", name: "large.txt", size: LARGE.length };
export const LARGE_STORED = PART + 200;
export const SMALL = Buffer.from("The bytes of a small file.");

export const SECRET = "signs the tokens of the format fixtures";

export const OPTIONS = {
  port: 0,
  logLevel: "silent",
  jwtSecret: [SECRET],
  partSize: PART,
  maxFileSize: "1GiB",
  sha256: true,
  imports: true,
  importAllowList: ["127.0.0.1"],
} satisfies GatewayOptions;

export const SPLIT = LARGE.subarray(0, MiB);
export const SPLIT_REQUEST = { key: "the key of the split file", name: "split.txt", size: SPLIT.length };
export const ABROAD = { store: "eu", object: { cacheControl: "max-age=60", metadata: { tenant: "red" } } };

/** The settings of the second scene: a finish hook, webhooks that soon give up, variants and a named store. */
export function featureOptions(hook, backend, { bucket, endpoint, region, credentials }: Bucket) {
  process.env.PARTWAY_STORE_EU_ACCESS_KEY_ID = credentials.accessKeyId;
  process.env.PARTWAY_STORE_EU_SECRET_ACCESS_KEY = credentials.secretAccessKey;
  defer(() => {
    delete process.env.PARTWAY_STORE_EU_ACCESS_KEY_ID;
    delete process.env.PARTWAY_STORE_EU_SECRET_ACCESS_KEY;
  });
  return {
    ...OPTIONS,
    stores: [`eu=s3://${bucket}?${new URLSearchParams({ endpoint, region })}`],
    imageVariants: ["small=4x4:cover"],
    finishHookUrl: hook.url,
    webhookUrl: backend.url,
    webhookSecret: [hook.secret, backend.secret],
    webhookRetryDelays: ["1s"],
  } satisfies GatewayOptions;
}

/** Serves SMALL, for imports. Resolves to its origin. */
export async function startSource() {
  const server = createServer((_request, response) => response.end(SMALL));
  defer(() => server.close().closeAllConnections());
  return `http://127.0.0.1:${await listen(server)}`;
}

/** An owner at a gateway. */
export async function visit(url: string, grant: object, owner = "ann") {
  const token = await signToken({ secret: SECRET, owner, grant });
  const http = (method: string, path: string, headers = {}, body?: Buffer | string) =>
    fetch(url + path, { method, headers: { authorization: `Bearer ${token}`, ...headers }, body });
  const tus = (method: string, id: string, headers = {}, body?: Buffer) => {
    const always = { "tus-resumable": "1.0.0", "content-type": "application/offset+octet-stream" };
    return http(method, `/files/${id}`, { ...always, ...headers }, body);
  };
  const wire = await connectWire(url, { auth: { token } });

  /** Opens the large file, and sends it up to `end` from wherever it stands. */
  async function sendLarge(end: number) {
    const { upload } = await wire.open(LARGE_REQUEST);
    for (let offset = upload.offset; offset < end; offset += MiB) {
      const data = LARGE.subarray(offset, Math.min(offset + MiB, end));
      const { ok, error } = await wire.ask("chunk", { id: upload.id, offset, data });
      if (!ok) throw new Error(error.message);
    }
    return upload;
  }
  return { ...wire, http, tus, sendLarge };
}

export const idOf = (created: Response) => created.headers.get("location").slice(-32);
