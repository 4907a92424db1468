import { get } from "node:http";
import { afterEach, describe, expect, test, vi } from "vitest";
import { createGateway } from "../../src/index.ts";
import { rawHttp } from "../gateway/raw-http.ts";
import { MiB, seededBytes, sha256 } from "../support/bytes.ts";
import { JWT_SECRET, startGateway, tokenFor } from "../support/gateway.ts";
import { appSocketServer, checksum, clientFor, connect, contentOf, http, json, outcome } from "./callers.ts";

const withHeaders = (extraHeaders, transport = "websocket") => ({ extraHeaders, transports: [transport] });

describe("a token that expires mid-upload", () => {
  const shortToken = () => tokenFor("ann", { ttl: 20_000 });
  function outliveIt() {
    const now = Date.now;
    vi.spyOn(Date, "now").mockImplementation(() => now() + 21_000);
  }
  afterEach(() => vi.restoreAllMocks());

  test("stops further writes and loses none that came before", async () => {
    const gateway = await startGateway({ jwtSecret: [JWT_SECRET] });
    const link = await connect(gateway, await shortToken());
    const data = Buffer.from("0123456789");
    const key = "one key for both opens";
    const { id } = await link.open({ key });
    await link.ask("chunk", { id, offset: 0, data: data.subarray(0, 4) });
    outliveIt();
    const rest = { id, offset: 4, data: data.subarray(4) };
    expect(await outcome(link.ask("chunk", rest))).toBe("token_expired");
    expect(await outcome(link.ask("finish", { id, crc32: checksum(data) }))).toBe("token_expired");
    expect(await outcome(link.open({ key }))).toBe("token_expired");

    const token = await shortToken();
    await link.ask("auth", { token });
    expect(await link.open({ key })).toMatchObject({ id, offset: 4 });
    await link.ask("chunk", rest);
    await link.ask("finish", { id, crc32: checksum(data) });
    expect(await contentOf(gateway, { id }, token)).toEqual(data);
  });

  test("is replaced by the client, which goes on", async () => {
    const gateway = await startGateway({ jwtSecret: [JWT_SECRET] });
    const fetchToken = vi.fn(shortToken);
    const data = seededBytes(12 * MiB);
    const upload = clientFor(gateway, fetchToken).upload(new Blob([data]), { name: "a.bin" });
    upload.on("progress", ({ received }) => received > 0 && !vi.isMockFunction(Date.now) && outliveIt());
    expect(sha256(await contentOf(gateway, await upload.done, await tokenFor("ann")))).toBe(sha256(data));
    expect(fetchToken.mock.calls.length).toBeGreaterThan(1);
  });
});

test("origins are checked on HTTP, WebSocket and polling alike", async () => {
  const gateway = await startGateway({ jwtSecret: [JWT_SECRET], allowedOrigins: ["https://app.example"] });
  const token = await tokenFor("ann");
  for (const [origin, allowed] of [
    [gateway.url, true],
    ["https://app.example", true],
    ["https://other.example", false],
    ["null", false],
  ]) {
    for (const method of ["GET", "OPTIONS"]) {
      const { ok, headers } = await http(gateway, `${method} /v1/uploads`, token, { origin });
      expect([ok, headers.get("access-control-allow-origin")]).toEqual([allowed, allowed ? origin : null]);
    }
    for (const transport of ["websocket", "polling"]) {
      const result = await outcome(connect(gateway, token, withHeaders({ origin }, transport)));
      expect(result === "ok", `${origin} by ${transport}`).toBe(allowed);
    }
  }
});

describe("without tokens", () => {
  test("a gateway on loopback refuses foreign origins and Host headers", async () => {
    const gateway = await startGateway();
    const status = (headers) =>
      new Promise((resolve) =>
        get(`${gateway.url}/v1/uploads`, { headers }, (answer) => resolve(answer.resume().statusCode)),
      );
    expect(await status({ host: "localhost" })).toBe(200);
    for (const headers of [{ origin: "https://other.example" }, { host: "other.example" }]) {
      expect(await status(headers)).toBe(403);
      await expect(connect(gateway, undefined, withHeaders(headers))).rejects.toThrow();
    }
  });

  test("someone from another machine reaches an upload by its id, and can list or watch no others", async () => {
    const gateway = await startGateway();
    const { id } = await (await connect(gateway)).put("text");
    expect((await json(gateway, "GET /v1/uploads")).uploads).toMatchObject([{ id }]);

    const proxied = { "x-forwarded-for": "192.0.2.1" };
    expect((await json(gateway, "GET /v1/uploads", undefined, proxied)).uploads).toEqual([]);
    expect(await json(gateway, `GET /v1/uploads/${id}`, undefined, proxied)).toMatchObject({ id });
    expect((await http(gateway, "GET /v1/webhooks/failed", undefined, proxied)).status).toBe(403);
    const { ask } = await connect(gateway, undefined, withHeaders(proxied));
    expect(await outcome(ask("watch"))).toBe("forbidden");
    expect(await outcome(ask("watch", { id }))).toBe("ok");
  });

  test("any sign of a proxy ends a caller's local rights, unless it names only this machine", async () => {
    const gateway = await startGateway();
    const status = async (headers) =>
      (await http(gateway, "GET /v1/webhooks/failed", undefined, headers)).status;
    for (const headers of [
      { forwarded: 'for=127.0.0.1, proto=https;For="[2001:db8::1]:4711"' },
      { forwarded: "proto=https" },
      { "x-real-ip": "192.0.2.1", "x-forwarded-for": "127.0.0.1" },
      { "cf-connecting-ip": "192.0.2.1" },
      { "true-client-ip": "192.0.2.1" },
      { via: "1.1 edge" },
      { "x-forwarded-host": "localhost" },
      { "x-forwarded-proto": "https" },
    ]) {
      expect([headers, await status(headers)]).toEqual([headers, 403]);
    }
    expect(await status({ "x-forwarded-for": "::1, 127.0.0.1", "x-forwarded-proto": "http" })).toBe(200);
    expect(await status({ forwarded: 'for="[::1]:4711"', via: "1.1 dev" })).toBe(200);
    expect((await rawHttp(gateway.url).ask("GET /v1/webhooks/failed HTTP/1.0")).status).toBe(403);
  });

  test("a gateway that may be public needs allowAnonymous, and then lists nothing", async () => {
    await expect(createGateway({ host: "0.0.0.0" })).rejects.toThrow(/anyone could upload/);

    // With an app's own server, the gateway cannot know that it is on loopback.
    const app = await appSocketServer();
    const gateway = await startGateway({ io: app.io, allowAnonymous: true });
    const upload = await (await connect(app)).put("text");
    expect((await json(gateway, "GET /v1/uploads")).uploads).toEqual([]);
    expect(`${await contentOf(gateway, upload)}`).toBe("text");
  });
});

describe("rates", () => {
  const stopTheClock = () => vi.spyOn(performance, "now").mockReturnValue(performance.now());
  afterEach(() => vi.restoreAllMocks());

  test.each([
    ["by the forwarded address behind a trusted proxy", 1, "ok"],
    ["whatever address an untrusted client claims", 0, "rate_limited"],
  ])("limit connections %s", async (_how, trustProxy, fourth) => {
    const gateway = await startGateway({ connectionRate: 1, trustProxy });
    stopTheClock();
    const outcomes = [];
    for (const last of [1, 1, 1, 2]) {
      outcomes.push(
        await outcome(connect(gateway, undefined, withHeaders({ "x-forwarded-for": `192.0.2.${last}` }))),
      );
    }
    expect(outcomes).toEqual(["ok", "ok", "rate_limited", fourth]);
  });

  test("limit each owner's opens, and the client waits its turn", async () => {
    const gateway = await startGateway({ jwtSecret: [JWT_SECRET], openRate: 2 });
    const token = await tokenFor("ann");
    const [ann, bob] = [await connect(gateway, token), await connect(gateway, await tokenFor("bob"))];
    stopTheClock();
    for (let count = 0; count < 4; count++) await ann.open();
    await expect(ann.open()).rejects.toMatchObject({ code: "rate_limited", retryAfter: 500 });
    expect(await outcome(bob.open())).toBe("ok");

    vi.restoreAllMocks();
    const upload = await clientFor(gateway, token).upload(new Blob(["text"]), { name: "a.txt" }).done;
    expect(`${await contentOf(gateway, upload, token)}`).toBe("text");
  });
});
