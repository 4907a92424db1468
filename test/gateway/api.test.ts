import { parse as parseDisposition } from "content-disposition";
import { beforeAll, describe, expect, test } from "vitest";
import { seededBytes, sha256 } from "../support/bytes.ts";
import { JWT_SECRET, sharedStores, startGateway, tokenFor } from "../support/gateway.ts";
import { connectWire } from "../support/wire.ts";

const file = seededBytes(1000);

describe.each(["disk", "S3"])("on %s", (store) => {
  let url: string;
  beforeAll(async () => {
    const stores = store === "S3" ? (await sharedStores()).options : {};
    ({ url } = await startGateway({ ...stores, jwtSecret: JWT_SECRET }));
  });

  async function signIn(options = {}) {
    const owner = crypto.randomUUID();
    const token = await tokenFor(owner, options);
    const call = (path: string, headers = {}, method = "GET") =>
      fetch(`${url}/v1/uploads${path}`, {
        method,
        redirect: "manual",
        headers: { authorization: `Bearer ${token}`, ...headers },
      });
    return { owner, call, ...(await connectWire(url, { auth: { token } })) };
  }

  test("content comes as an inert attachment under its own name", async () => {
    const { put, call } = await signIn();
    const name = 'Menü "报告" 😀.html';
    const { id } = await put(file, { name, type: "text/html" });
    const response = await call(`/${id}/content`);
    expect(sha256(Buffer.from(await response.arrayBuffer()))).toBe(sha256(file));
    const headers = Object.fromEntries(response.headers);
    expect(headers).toMatchObject({
      "content-type": "application/octet-stream",
      "content-length": "1000",
      "x-content-type-options": "nosniff",
    });
    expect(headers["content-security-policy"]).toContain("sandbox");
    expect(parseDisposition(headers["content-disposition"])).toMatchObject({
      type: "attachment",
      parameters: { filename: name },
    });
    expect((await call(`/${id}/content`, { "if-none-match": headers.etag })).status).toBe(304);
    expect((await call(`/${id}/content`, {}, "HEAD")).headers.get("content-length")).toBe("1000");
  });

  test.each([
    [{ range: "bytes=10-19" }, 206, 10, 20],
    [{ range: "bytes=990-5000" }, 206, 990, 1000],
    [{ range: "bytes=-5" }, 206, 995, 1000],
    [{ range: "bytes=-5000" }, 206, 0, 1000],
    [{ range: "bytes=0-1,500-501" }, 200, 0, 1000],
    [{ range: "lines=1-2" }, 200, 0, 1000],
    [{ range: "bytes=10-19", "if-range": '"another"' }, 200, 0, 1000],
  ])("%j gives %i", async (headers, status, start, end) => {
    const { put, call } = await signIn();
    const response = await call(`/${(await put(file)).id}/content`, headers);
    expect(response.status).toBe(status);
    expect(Buffer.from(await response.arrayBuffer())).toEqual(file.subarray(start, end));
  });

  test("a range outside the file is refused, and an empty file downloads", async () => {
    const { put, call } = await signIn();
    const { id } = await put(Buffer.alloc(0));
    const response = await call(`/${id}/content`, { range: "bytes=0-" });
    expect([response.status, response.headers.get("content-range")]).toEqual([416, "bytes */0"]);
    expect(await (await call(`/${id}/content`)).text()).toBe("");
  });

  test("?redirect leads to the bytes", async () => {
    const { put, call } = await signIn();
    const first = await call(`/${(await put(file, { name: "사진 1.jpg" })).id}/content?redirect`);
    expect(first.status).toBe(store === "S3" ? 302 : 200);
    const response = store === "S3" ? await fetch(first.headers.get("location") ?? "") : first;
    expect(parseDisposition(response.headers.get("content-disposition") ?? "").parameters.filename).toBe(
      "사진 1.jpg",
    );
    expect(Buffer.from(await response.arrayBuffer())).toEqual(file);
  });

  test("pages list each upload once, and filter by state", async () => {
    const { put, open, call, owner } = await signIn();
    const done = await Promise.all([1, 2, 3, 4, 5].map(() => put(file)));
    const unfinished = (await open({ size: 10 })).upload;
    const ids = async (query: string, ask = call) => {
      const found: string[] = [];
      for (let cursor = ""; ; ) {
        const page = await (await ask(`?limit=2${query}${cursor}`)).json();
        found.push(...page.uploads.map((upload: { id: string }) => upload.id));
        if (page.cursor === null) return found.sort();
        cursor = `&cursor=${page.cursor}`;
      }
    };
    const all = [...done, unfinished].map(({ id }) => id).sort();
    expect(await ids("")).toEqual(all);
    expect(await ids("&state=completed")).toEqual(all.filter((id) => id !== unfinished.id));
    expect(await ids("&state=uploading")).toEqual([unfinished.id]);
    expect(await ids(`&owner=${owner}`, (await signIn({ admin: true })).call)).toEqual(all);
  });

  test("an owner that is empty or several does not list everyone's uploads", async () => {
    const { call } = await signIn({ admin: true });
    for (const query of [
      "owner",
      "owner=",
      "owner=%00",
      "owner=a&owner=b",
      "owner[]=a",
      "owner[$ne]=a",
      "state=",
    ]) {
      expect((await call(`?${query}`)).status, query).toBe(400);
    }
  });

  test("DELETE cancels an unfinished upload and removes a completed one", async () => {
    const { put, open, call } = await signIn();
    const [done, unfinished] = [await put(file), (await open({ size: 10 })).upload];
    expect((await call(`/${unfinished.id}/content`)).status).toBe(409);
    for (const { id } of [done, unfinished]) expect((await call(`/${id}`, {}, "DELETE")).status).toBe(204);
    expect(await (await call("")).json()).toMatchObject({
      uploads: [{ id: unfinished.id, state: "cancelled" }],
    });
    expect((await call(`/${done.id}/content`)).status).toBe(404);
  });

  test.each([
    ["?state=done", 400, "invalid_request", "state"],
    ["?cursor=x", 400, "invalid_request", "cursor"],
    ["/%E0%A4", 400, "invalid_request", "not a valid url"],
    ["/nope", 404, "not_found", "no such upload"],
  ])("%s is a problem that names its cause", async (path, status, code, cause) => {
    const response = await (await signIn()).call(path);
    expect(response.headers.get("content-type")).toContain("application/problem+json");
    expect(await response.json()).toMatchObject({
      status,
      code,
      retryable: false,
      detail: expect.stringContaining(cause),
    });
  });
});

test("OpenAPI describes the routes, and the Upload that they really send", async () => {
  const { url } = await startGateway();
  const upload = await (await connectWire(url)).put(file);
  const { paths } = await (await fetch(`${url}/v1/openapi.json`)).json();
  expect(Object.keys(paths)).toEqual(expect.arrayContaining(["/v1/uploads", "/v1/uploads/{id}/content"]));
  const { schema } = paths["/v1/uploads/{id}"].get.responses[200].content["application/json"];
  expect(schema.required.sort()).toEqual(Object.keys(upload).sort());
});
