import { createServer, request as httpRequest, type IncomingMessage, type ServerResponse } from "node:http";
import { request as httpsRequest } from "node:https";
import { isIP } from "node:net";
import { pipeline } from "node:stream/promises";
import {
  AbortMultipartUploadCommand,
  CreateMultipartUploadCommand,
  ListMultipartUploadsCommand,
} from "@aws-sdk/client-s3";
import { listen } from "../ports.ts";
import { createBucket, openBucket } from "./bucket.ts";
import type { S3Access, S3Service } from "./service.ts";

/**
 * Returns a service that lists all of a bucket's open multipart uploads: `store` itself if it can, and otherwise a
 * proxy. Older MinIO releases list the uploads of one exact key only, so a check that nothing is left would always
 * pass there, and later ones list those of other buckets too. The proxy notes each key that begins an upload,
 * and answers a bucket's listing by asking about each.
 */
export async function withMultipartListing(store: S3Service): Promise<S3Service> {
  if (await listsWholeBuckets(store)) return store;
  const keysByBucket = new Map<string, Set<string>>();

  async function serve(incoming: IncomingMessage, response: ServerResponse) {
    const [path = "", search] = (incoming.url ?? "").split("?");
    const query = new URLSearchParams(search);
    const [, bucket = "", ...rest] = path.split("/").map(decodeURIComponent);
    if (query.has("uploads")) {
      const keys = keysByBucket.get(bucket) ?? new Set();
      if (incoming.method === "POST") keysByBucket.set(bucket, keys.add(rest.join("/")));
      else if (!query.get("prefix")) return response.end(await listEachKey(store, bucket, keys));
    }
    await forward(store.endpoint, incoming, response);
  }

  const proxy = createServer({ keepAliveTimeout: 0, requestTimeout: 0 }, (incoming, response) => {
    serve(incoming, response).catch(() => response.destroy());
  });
  return {
    ...store,
    endpoint: `http://127.0.0.1:${await listen(proxy)}`,
    async stop() {
      proxy.close().closeAllConnections();
      await store.stop();
    },
  };
}

async function listsWholeBuckets(store: S3Access): Promise<boolean> {
  const [probe, other] = [await createBucket(store), await createBucket(store)];
  const place = { Bucket: probe.bucket, Key: "probe" };
  const { UploadId } = await probe.client.send(new CreateMultipartUploadCommand(place));
  const [own, foreign] = [await probe.openMultiparts(), await other.openMultiparts()];
  await probe.client.send(new AbortMultipartUploadCommand({ ...place, UploadId }));
  await Promise.all([probe.remove(), other.remove()]);
  return own.length > 0 && foreign.length === 0;
}

/** The XML of a ListMultipartUploads reply, with the open uploads of these keys. */
async function listEachKey(store: S3Access, Bucket: string, keys: Set<string>): Promise<string> {
  const { client } = openBucket(store, Bucket);
  let entries = "";
  try {
    for (const key of [...keys].sort()) {
      const { Uploads = [] } = await client.send(new ListMultipartUploadsCommand({ Bucket, Prefix: key }));
      for (const { UploadId = "" } of Uploads.filter(({ Key }) => Key === key)) {
        entries += `<Upload><Key>${escapeXml(key)}</Key><UploadId>${escapeXml(UploadId)}</UploadId></Upload>`;
      }
    }
  } finally {
    client.destroy();
  }
  return `<ListMultipartUploadsResult>${entries}</ListMultipartUploadsResult>`;
}

function escapeXml(text: string): string {
  return text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
}

async function forward(endpoint: string, incoming: IncomingMessage, response: ServerResponse): Promise<void> {
  const { protocol, hostname } = new URL(endpoint);
  const send = protocol === "https:" ? httpsRequest : httpRequest;
  // The Host header is signed, so it passes unchanged, and TLS is told the store's own name.
  const { method, url: path, headers } = incoming;
  const options = { method, path, headers, agent: false, servername: isIP(hostname) ? "" : hostname };
  const reply = await new Promise<IncomingMessage>((resolve, reject) => {
    const outgoing = send(endpoint, options, resolve).on("error", reject);
    response.on("close", () => outgoing.destroy());
    incoming.pipe(outgoing);
  });
  const { connection: _, ...replyHeaders } = reply.headers;
  await pipeline(reply, response.writeHead(reply.statusCode ?? 502, replyHeaders));
}
