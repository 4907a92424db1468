import { createServer } from "node:http";
import { text } from "node:stream/consumers";
import { expect, test, vi } from "vitest";
import { listen } from "../../infra/ports.ts";
import { silentLog } from "../../src/base/log.ts";
import { S3Store } from "../../src/storage/s3/store.ts";
import { ExistsError } from "../../src/uploads/objects/object-store.ts";
import { defer } from "../support/cleanup.ts";
import { bytesOf } from "../support/memory-stores.ts";
import { until } from "../support/until.ts";

/** A bucket that treats `If-None-Match` in one of the ways that real stores do. */
async function bucketThat(
  manner: "honours" | "ignores" | "refuses",
  { failingDeletes = 0, firstPuts = [] } = {},
) {
  const objects = new Map<string, string>();
  const methods: string[] = [];
  const refusedOn = new Set();
  const reused = [];
  const server = createServer(async (request, response) => {
    if (refusedOn.has(request.socket)) reused.push(request.method);
    const { pathname: key, search } = new URL(request.url, "http://store");
    const body = await text(request);
    const answer = (status: number, xml = "") => void response.writeHead(status, { etag: '"1"' }).end(xml);
    if (search.includes("list-type"))
      return answer(200, "<ListBucketResult><Name>b</Name></ListBucketResult>");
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
  return { store, objects, methods, log, refusedOn, reused };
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
