import { randomUUID } from "node:crypto";
import { createServer, type IncomingMessage, type ServerResponse } from "node:http";
import { crc32 } from "node:zlib";
import { listen } from "../../infra/ports.ts";
import { combineCrc32 } from "../../src/uploads/objects/crc32.ts";
import { defer } from "../../test/support/cleanup.ts";

export interface Digest {
  size: number;
  crc32: number;
}

/** tus servers keep their state in small objects, and read it back. */
const KEPT_SIZE = 4096;

interface Body extends Digest {
  kept?: Buffer;
  metadata?: Record<string, unknown>;
}

export function joinDigests(digests: Digest[]): Digest {
  return digests.reduce(
    (head, next) => ({ size: head.size + next.size, crc32: combineCrc32(head.crc32, next.crc32, next.size) }),
    { size: 0, crc32: 0 },
  );
}

/** Answers as one S3 bucket would, but of a body it keeps only the length and the CRC-32. */
export class Sink {
  readonly objects = new Map<string, Body>();
  readonly #multiparts = new Map<string, Map<number, Body>>();
  requests = 0;

  /** Resolves to the endpoint. */
  async listen(): Promise<string> {
    const server = createServer({ keepAliveTimeout: 120_000 }, (request, response) => {
      this.requests++;
      digest(request).then(
        (body) => response.end(this.#answer(request, body, response)),
        () => response.destroy(),
      );
    });
    defer(() => server.close().closeAllConnections());
    return `http://127.0.0.1:${await listen(server)}`;
  }

  #answer({ method, url = "", headers }: IncomingMessage, body: Body, response: ServerResponse) {
    const { pathname, searchParams: query } = new URL(url, "http://sink");
    const key = decodeURIComponent(pathname.split("/").slice(2).join("/"));
    const refuse = (status: number, code: string) => {
      response.statusCode = status;
      return xml("Error", xml("Code", code));
    };
    const missing = (code: string) => refuse(404, code);
    response.setHeader("etag", etag(body));

    if (key === "") return xml("ListResult", this.#list(query.get("prefix") ?? "", query.has("uploads")));
    if (query.has("uploads")) {
      const id = randomUUID();
      this.#multiparts.set(id, new Map());
      return xml("InitiateMultipartUploadResult", xml("Key", key) + xml("UploadId", id));
    }
    const id = query.get("uploadId");
    if (id !== null) {
      const parts = this.#multiparts.get(id);
      if (!parts) return missing("NoSuchUpload");
      if (method === "PUT") return void parts.set(Number(query.get("partNumber")), body);
      if (method === "GET")
        return xml(
          "ListPartsResult",
          [...parts]
            .sort(([a], [b]) => a - b)
            .map(describePart)
            .join(""),
        );
      this.#multiparts.delete(id);
      if (method === "DELETE") return;
      const named = [...String(body.kept).matchAll(/<PartNumber>(\d+)/g)].map(([, n]) =>
        parts.get(Number(n)),
      );
      if (named.includes(undefined)) return missing("InvalidPart");
      this.objects.set(key, joinDigests(named as Body[]));
      return xml("CompleteMultipartUploadResult", xml("Key", key));
    }
    if (method === "DELETE") return void this.objects.delete(key);
    if (method === "PUT") {
      if (headers["if-none-match"] === "*" && this.objects.has(key)) return refuse(412, "PreconditionFailed");
      const metadata = Object.entries(headers).filter(([name]) => name.startsWith("x-amz-meta-"));
      return void this.objects.set(key, { ...body, metadata: Object.fromEntries(metadata) });
    }
    const object = this.objects.get(key);
    if (!object) return missing("NoSuchKey");
    if (method === "GET" && !object.kept) return missing("Discarded");
    response.writeHead(200, { ...object.metadata, "content-length": object.size });
    return object.kept;
  }

  #list(prefix: string, multiparts: boolean): string {
    const keys = multiparts ? [] : [...this.objects.keys()].filter((key) => key.startsWith(prefix));
    return xml("IsTruncated", false) + keys.map((key) => xml("Contents", xml("Key", key))).join("");
  }
}

/** Partway also reads back the tails that it parks. */
function isReadBack({ method, url = "", headers }: IncomingMessage): boolean {
  return method === "POST" || url.includes("/.partway/") || Number(headers["content-length"]) <= KEPT_SIZE;
}

function digest(request: IncomingMessage): Promise<Body> {
  const body = { size: 0, crc32: 0 };
  const chunks: Buffer[] | undefined = isReadBack(request) ? [] : undefined;
  return new Promise((resolve, reject) => {
    request.on("data", (chunk: Buffer) => {
      body.size += chunk.length;
      body.crc32 = crc32(chunk, body.crc32);
      chunks?.push(chunk);
    });
    request.on("end", () => resolve({ ...body, kept: chunks && Buffer.concat(chunks) })).on("error", reject);
  });
}

const xml = (name: string, content: unknown): string => `<${name}>${content}</${name}>`;
const etag = (body: Digest): string => `"${body.crc32.toString(16)}"`;
const describePart = ([number, part]: [number, Body]): string =>
  xml("Part", xml("PartNumber", number) + xml("ETag", etag(part)) + xml("Size", part.size));
