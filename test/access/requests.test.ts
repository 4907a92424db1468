import { afterEach, describe, expect, test, vi } from "vitest";
import { isLoopback, Proxies } from "../../src/access/address.ts";
import { createOriginGuard } from "../../src/access/origins.ts";
import { RateLimit } from "../../src/access/rate-limit.ts";

const request = (headers, remoteAddress = "10.0.0.1") => ({ headers, socket: { remoteAddress } });

describe("the origin guard", () => {
  const passes = (options, headers) =>
    createOriginGuard({ anonymous: false, loopback: false, ...options })(request(headers)) === undefined;
  const allowedOrigins = ["https://App.example/", "https://*.team.example", "capacitor://localhost"];

  test.each([
    [undefined, true],
    ["https://up.example", true],
    ["https://up.example:8443", false],
    ["https://app.example", true],
    ["http://app.example", false],
    ["https://app.example.other.example", false],
    ["https://a.b.team.example", true],
    ["https://team.example", false],
    ["https://otherteam.example", false],
    ["capacitor://localhost", true],
    ["null", false],
    ["file://", false],
  ])("lets %s pass: %s", (origin, expected) => {
    expect(passes({ allowedOrigins }, { host: "up.example:443", origin })).toBe(expected);
    expect(passes({ allowedOrigins: ["*"] }, { host: "up.example", origin })).toBe(true);
  });

  test("believes a forwarded host only from a trusted proxy", () => {
    const headers = { host: "node", "x-forwarded-host": "up.example", origin: "https://up.example" };
    expect(passes({}, headers)).toBe(false);
    expect(passes({ trustProxy: ["uniquelocal"] }, headers)).toBe(true);
  });

  test.each([
    [{ host: "localhost:8080" }, true],
    [{ host: "[::1]:8080" }, true],
    [{ host: "app.example" }, true],
    [{ host: "other.example:8080", origin: "http://other.example:8080" }, false],
    [{ host: "other.example", "x-forwarded-host": "localhost" }, false],
    [{ host: "127.0.0.1.other.example" }, false],
    [{ host: "other.example@localhost" }, false],
    [{}, false],
  ])("without tokens, on loopback, lets %j pass: %s", (headers, expected) => {
    const options = { anonymous: true, loopback: true, trustProxy: 1 };
    expect(passes({ ...options, allowedOrigins: [...allowedOrigins, "*"] }, headers)).toBe(expected);
  });

  test.each(["app.example", "https://app.example/page", "https://*", "https://a.*.example"])(
    "refuses to start with %s",
    (entry) => expect(() => passes({ allowedOrigins: [entry] }, {})).toThrow("is not an origin"),
  );
});

describe("a request's address", () => {
  test.each([
    [undefined, "192.0.2.1", "10.0.0.1"],
    [1, "192.0.2.9, 192.0.2.1", "192.0.2.1"],
    [2, "192.0.2.9, 192.0.2.1", "192.0.2.9"],
    [["10.0.0.0/8"], "192.0.2.9, 192.0.2.1:4711, 10.0.0.2:80", "192.0.2.1"],
    [["loopback"], "192.0.2.1", "10.0.0.1"],
    [1, "::ffff:192.0.2.1", "192.0.2.1"],
    [1, "[2001:db8:1:2:3:4:5:6]:4711", "2001:db8:1:2::/64"],
    [1, "junk", "unknown"],
  ])("trusting %j, forwarded for %s, is %s", (trust, forwarded, expected) => {
    expect(new Proxies(trust).clientAddress(request({ "x-forwarded-for": forwarded }))).toBe(expected);
  });

  test("has the public origin that a trusted proxy saw", () => {
    const proxied = request({
      host: "node:80",
      "x-forwarded-host": "up.example",
      "x-forwarded-proto": "https, http",
    });
    expect(new Proxies(1).publicOrigin(proxied)).toBe("https://up.example");
    expect(new Proxies().publicOrigin(proxied)).toBe("http://node");
    expect(new Proxies().publicOrigin(request({ host: "a/b" }))).toBeUndefined();
  });

  test.each([
    [{ host: "up.example" }, "8443", "https://up.example:8443"],
    [{ host: "node:8080", "x-forwarded-host": "up.example" }, "8443, 80", "https://up.example:8443"],
    [{ host: "[::1]" }, "8443", "https://[::1]:8443"],
    [{ host: "up.example:30443" }, "8443", "https://up.example:30443"],
    ...["80", "443", "0", "65536", "1/x", ""].map((port) => [
      { host: "up.example" },
      port,
      "https://up.example",
    ]),
  ])("with %j and the forwarded port %j has the origin %s", (headers, port, origin) => {
    const proxied = request({ ...headers, "x-forwarded-proto": "https", "x-forwarded-port": port });
    expect(new Proxies(1).publicOrigin(proxied)).toBe(origin);
    expect(new Proxies().publicOrigin(proxied)).toBe(`http://${headers.host}`);
  });

  test("is loopback only if it cannot mean another machine", () => {
    const hosts = ["localhost", "127.1.2.3", "::1", "0.0.0.0", "::", "", "localhost.example"];
    expect(hosts.filter(isLoopback)).toEqual(["localhost", "127.1.2.3", "::1"]);
  });
});

describe("a rate limit", () => {
  afterEach(() => vi.useRealTimers());

  test("allows a burst, then the rate, for each key", () => {
    vi.useFakeTimers();
    const limit = new RateLimit(4);
    for (let count = 0; count < 8; count++) limit.take("a");
    expect(() => limit.take("a")).toThrow(expect.objectContaining({ code: "rate_limited", retryAfter: 250 }));
    limit.take("b");
    vi.advanceTimersByTime(250);
    limit.take("a");
    expect(() => limit.take("a")).toThrow("4 a second");
    expect(vi.getTimerCount()).toBe(0);
  });

  test("forgets idle keys past its capacity, but not a busy one", () => {
    vi.useFakeTimers();
    const limit = new RateLimit(1, { burst: 1, capacity: 10 });
    limit.take("idle");
    limit.take("busy");
    for (let key = 0; key < 20; key++) {
      limit.take(`${key}`);
      expect(() => limit.take("busy")).toThrow();
    }
    expect(() => limit.take("idle")).not.toThrow();
  });
});
