import { createServer } from "node:http";
import { text } from "node:stream/consumers";
import { expect, test, vi } from "vitest";
import { listen } from "../../infra/ports.ts";
import { silentLog } from "../../src/base/log.ts";
import { S3Store } from "../../src/storage/s3/store.ts";
import { ExistsError, MissingError } from "../../src/uploads/objects/object-store.ts";
import { defer } from "../support/cleanup.ts";
import { bytesOf } from "../support/memory-stores.ts";
import { until } from "../support/until.ts";

/** A bucket that treats `If-None-Match` in one of the ways that real stores do. */
async function bucketThat(
  manner: "honours" | "ignores" | "refuses",
  { failingDeletes = 0, firstPuts = [], onComplete = manner, completions = [], lostCreations = 0 } = {},
) {
  const objects = new Map<string, string>();
  const methods: string[] = [];
  const refusedOn = new Set();
  const reused = [];
  const multiparts = { open: 0 };
  const server = createServer(async (request, response) => {
    if (refusedOn.has(request.socket)) reused.push(request.method);
    const { pathname: key, search } = new URL(request.url, "http://store");
    const body = await text(request);
    const answer = (status: number, xml = "") => void response.writeHead(status, { etag: '"1"' }).end(xml);
    if (search.includes("list-type"))
      return answer(200, "<ListBucketResult><Name>b</Name></ListBucketResult>");
    if (search.includes("uploads") && request.method === "GET") {
      const upload = `<Upload><Key>${new URLSearchParams(search).get("prefix")}</Key><UploadId>1</UploadId></Upload>`;
      return answer(200, `<Result>${upload.repeat(multiparts.open)}</Result>`);
    }
    if (search.includes("uploads")) {
      const created = `<Result><UploadId>${++multiparts.open}</UploadId></Result>`;
      return lostCreations-- > 0 ? answer(503) : answer(200, created);
    }
    if (search.includes("uploadId")) {
      if (request.method === "PUT") return answer(200);
      if (request.method === "POST") {
        if (completions.length > 0) return answer(...completions.shift());
        if (request.headers["if-none-match"] && onComplete === "refuses") return answer(501);
        if (request.headers["if-none-match"] && onComplete === "honours" && objects.has(key))
          return answer(412, "<Error><Code>PreconditionFailed</Code></Error>");
        objects.set(key, "parts");
      }
      multiparts.open--;
      return answer(200, "<Result><ETag>1</ETag></Result>");
    }
    methods.push(request.method);
    if (request.method === "HEAD") return answer(objects.has(key) ? 200 : 404);
    if (request.method === "DELETE" && failingDeletes-- > 0) return answer(503);
    if (request.method === "DELETE") return answer(objects.delete(key) ? 204 : 404);
    if (firstPuts.length > 0) return answer(firstPuts.shift());
    if (request.headers["if-none-match"] && manner === "refuses") return answer(501);
    if (request.headers["if-none-match"] && manner === "honours" && objects.has(key)) {
      refusedOn.add(request.socket);
      return answer(412);
    }
    objects.set(key, body);
    answer(200);
  });
  defer(() => server.close().closeAllConnections());
  const endpoint = `http://127.0.0.1:${await listen(server)}`;
  const credentials = { accessKeyId: "a", secretAccessKey: "b" };
  const log = { ...silentLog, warn: vi.fn() };
  const store = new S3Store({ bucket: "bucket", endpoint, region: "us-east-1", credentials, log });
  defer(() => store.close());
  await store.check();
  methods.length = 0;
  return { store, objects, methods, log, refusedOn, reused, multiparts };
}

test.each([
  ["honours", ["PUT"]],
  ["ignores", ["HEAD", "PUT"]],
  ["refuses", ["HEAD", "PUT"]],
])("a put never replaces an object on a store that %s If-None-Match", async (manner, requests) => {
  const { store, objects, methods } = await bucketThat(manner);
  const put = (body: string) => store.put({ key: "k", type: "text/plain", ifAbsent: true }, bytesOf(body));
  await put("first");
  expect(methods).toEqual(requests);
  await expect(put("second")).rejects.toBeInstanceOf(ExistsError);
  expect([...objects]).toEqual([["/bucket/k", "first"]]);
});

const complete = (store: S3Store) =>
  store.completeMultipart({ key: "k", id: "1", ifAbsent: true }, [{ number: 1, etag: "1" }]);

test.each([
  ["honours", "first"],
  ["ignores", "parts"],
  ["refuses", "parts"],
])(
  "Complete at a taken key, on a store that %s If-None-Match there, leaves %j",
  async (onComplete, content) => {
    const { store, objects, multiparts, log } = await bucketThat("honours", { onComplete });
    expect([objects.size, multiparts.open, log.warn.mock.calls]).toEqual([0, 0, []]);
    objects.set("/bucket/k", "first");
    await complete(store).catch((error) => expect(error).toBeInstanceOf(ExistsError));
    expect(objects.get("/bucket/k")).toBe(content);
  },
);

test("a trial whose Complete meets an outage is made again", async () => {
  const { store, objects, methods } = await bucketThat("honours", { completions: [[503]] });
  await until(() => methods.includes("DELETE"));
  objects.set("/bucket/k", "first");
  await expect(complete(store)).rejects.toBeInstanceOf(ExistsError);
});

test("a multipart upload counts as gone after a conflict, which AWS lets no repeat get past", async () => {
  const completions = [];
  const { store } = await bucketThat("honours", { completions });
  completions.push([409, "<Error><Code>ConditionalRequestConflict</Code></Error>"]);
  await expect(complete(store)).rejects.toBeInstanceOf(MissingError);
});

test("the multipart upload of the trial is aborted even if the reply that named it is lost", async () => {
  const { multiparts } = await bucketThat("honours", { lostCreations: 1 });
  expect(multiparts.open).toBe(0);
});

test("the object of the trial is removed even if the store fails to delete it at first", async () => {
  const { objects, methods } = await bucketThat("honours", { failingDeletes: 2 });
  await until(() => objects.size === 0);
  expect(methods).toContain("DELETE");
});

test.each([[[429]], [[200, 409]], [[503]], [[403]]])(
  "a trial whose writes are answered %j decides nothing, is logged, and is made again",
  async (statuses) => {
    const { store, methods, log } = await bucketThat("honours", { firstPuts: [...statuses] });
    expect(log.warn.mock.calls).toEqual([[expect.anything(), expect.stringContaining("conditional writes")]]);
    await until(() => methods.includes("DELETE"));
    methods.length = 0;
    await store.put({ key: "k", type: "text/plain", ifAbsent: true }, bytesOf("first"));
    expect(methods).toEqual(["PUT"]);
  },
);

test("a connection on which a write was refused is not used again, since MinIO closes it unannounced", async () => {
  const { store, refusedOn, reused } = await bucketThat("honours");
  await store.stat("k");
  expect([refusedOn.size, reused]).toEqual([1, []]);
});
