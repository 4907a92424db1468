import { request } from "node:http";
import { buffer } from "node:stream/consumers";
import fc from "fast-check";
import { beforeAll, expect, test } from "vitest";
import { seededBytes } from "../support/bytes.ts";
import { bytes, fuzz, names, numbers, textOf } from "./inputs.ts";
import { startTarget, type Target } from "./target.ts";

let target: Target;
beforeAll(async () => {
  target = await startTarget();
});

/** Sends each value as near to what it is as HTTP can carry. */
function send(method: string, path: string, given: object, body?: Buffer) {
  const values = Object.entries({ authorization: `Bearer ${target.token}`, ...given })
    .filter(([, value]) => value !== undefined)
    .map(([name, value]) => [
      name,
      Buffer.from(`${value}`)
        .toString("latin1")
        .replace(/[^\t -~\x80-\xff]/g, ""),
    ]);
  const headers = { ...Object.fromEntries(values), "content-length": body?.length ?? 0 };
  return new Promise<{ status: number; headers; body: Buffer }>((resolve, reject) => {
    request(target.url + path, { method, headers }, async (answer) =>
      resolve({ status: answer.statusCode, headers: answer.headers, body: await buffer(answer) }),
    )
      .on("error", reject)
      .end(body);
  });
}

const base64 = (text: string) => Buffer.from(text).toString("base64");
const usually = (value, otherwise) => fc.oneof({ arbitrary: value, weight: 6 }, otherwise);
const rarely = (value) => usually(fc.constant(undefined), value);
const counts = fc.oneof(numbers, textOf("-", "+", "0", "1e3", "0x", ".", ",", " ", "9".repeat(400)));

test("tus answers any headers without a server error, and its offset counts what it stored", async () => {
  const urls = textOf("final;", "final;", "partial", " ", "/files/", target.bystander.id, "SELF", "../");
  const metadata = fc.oneof(
    textOf("filename ", "filetype ", "__proto__ ", "YQ==", "=", ",", " "),
    names.map((name) => `filename ${base64(name)},filetype ${base64(name)}`),
  );
  const headers = fc.record({
    "tus-resumable": usually(fc.constant("1.0.0"), rarely(names)),
    "content-type": usually(fc.constant("application/offset+octet-stream"), names),
    "upload-length": usually(fc.constantFrom(undefined, 20), counts),
    "upload-defer-length": rarely(counts),
    "upload-offset": usually(fc.constant("OFFSET"), counts),
    "upload-metadata": fc.option(metadata, { nil: undefined }),
    "upload-checksum": rarely(textOf("sha1 ", "md5 ", "YQ==", "=", " ")),
    "upload-concat": rarely(urls),
    "x-http-method-override": rarely(fc.constantFrom("patch", "HEAD", "OPTIONS", "constructor", "")),
  });
  const method = fc.constantFrom("POST", "POST", "PATCH", "PATCH", "PATCH", "HEAD", "DELETE", "PUT");
  const id = usually(fc.constant("SELF"), fc.constantFrom(target.bystander.id, "%", "%00", "..%2F", "a/b"));
  const statuses = new Set<number>();
  const tus = { "tus-resumable": "1.0.0" };

  await fuzz(
    60,
    fc.array(fc.tuple(method, id, headers, bytes), { minLength: 4, maxLength: 8 }),
    async (requests) => {
      const self = (await send("POST", "/files", { ...tus, "upload-length": 20 })).headers.location.slice(
        -32,
      );
      let offset = 0;
      for (const [method, id, headers, body] of requests) {
        const filled = JSON.parse(
          JSON.stringify(headers).replaceAll("SELF", self).replace("OFFSET", `${offset}`),
        );
        const path = method === "POST" ? "/files" : `/files/${id.replace("SELF", self)}`;
        const { status } = await send(method, path, filled, body);
        statuses.add(status);
        expect(status).toBeLessThan(500);
        if (status === 204 && (filled["x-http-method-override"] ?? method).toUpperCase() === "PATCH")
          offset += body.length;
      }
      const last = await send("HEAD", `/files/${self}`, tus);
      if (last.status === 200) expect(last.headers["upload-offset"]).toBe(`${offset}`);
    },
  );
  expect([...statuses]).toEqual(expect.arrayContaining([201, 204, 400, 404, 409, 413]));
});

test("any Range gets the whole file, the bytes that Content-Range names, or 416", async () => {
  const file = seededBytes(200);
  const { id } = await (await target.connect()).put(file);
  const statuses = new Set<number>();
  const span = fc.tuple(
    fc.oneof(fc.nat(250), fc.constant(""), counts),
    fc.oneof(fc.nat(250), fc.constant(""), counts),
  );
  const ranges = fc.oneof(
    fc
      .array(
        span.map((ends) => ends.join("-")),
        { maxLength: 3 },
      )
      .map((spans) => `bytes=${spans}`),
    textOf("bytes=", "bytes=", "-", "-", ",", " ", "0", "="),
  );
  await fuzz(300, ranges, async (range) => {
    const { status, headers, body } = await send("GET", `/v1/uploads/${id}/content`, { range });
    statuses.add(status);
    if (status === 416) return;
    const [, first = 0, last = 199] = /^bytes (\d+)-(\d+)\/200$/.exec(headers["content-range"]) ?? [];
    expect(status).toBe(headers["content-range"] ? 206 : 200);
    expect(body.toString("hex")).toBe(file.toString("hex", Number(first), Number(last) + 1));
  });
  expect([...statuses].sort()).toEqual([200, 206, 416]);
});

test("any name comes back as it was typed, and its file can be downloaded", async () => {
  const { put } = await target.connect();
  await fuzz(
    60,
    names.filter((name) => name !== "" && name.length <= 1024),
    async (name) => {
      const upload = await put(Buffer.from("text"), { name });
      expect(upload.name).toBe(name);
      const { body, headers } = await send("GET", `/v1/uploads/${upload.id}/content`, {});
      expect(`${body}`).toBe("text");
      expect(headers["content-disposition"]).toMatch(/^attachment; [ -~]+$/);
    },
  );
});

test("none of it has ended the process or touched another upload", () => target.expectUnharmed());
