import { inspect } from "node:util";
import { expect, it } from "vitest";
import { parseRedisUrl } from "../../src/sessions/redis/url.ts";

const at = (host: string, port: number) => ({ host, port });

it.each([
  ["redis://cache", { kind: "standalone", tls: false, hosts: [at("cache", 6379)], db: 0 }],
  [" REDIS://[::1]:7000/3/ ", { hosts: [at("::1", 7000)], db: 3 }],
  ["rediss://:secret@cache/", { tls: true, username: undefined, password: "secret" }],
  ["redis://me:a%2Fb@c:d+@cache", { username: "me", password: "a/b@c:d+", hosts: [at("cache", 6379)] }],
  ["rediss+cluster://a:1,b", { kind: "cluster", tls: true, hosts: [at("a", 1), at("b", 6379)] }],
  [
    "redis+sentinel://me:pw@a,b:2/main/1?sentinelUsername=watch&sentinelPassword=x+y%26=",
    {
      kind: "sentinel",
      hosts: [at("a", 26379), at("b", 2)],
      master: "main",
      db: 1,
      password: "pw",
      sentinelLogin: { username: "watch", password: "x+y&=" },
    },
  ],
])("reads %j", (url, address) => expect(parseRedisUrl(url)).toMatchObject(address));

it.each([
  ["cache:6379", "Not a Redis URL"],
  ["http://:hunter2@cache", "Not a Redis URL"],
  ["redis://:hunter2#x@cache", "Percent-encode"],
  ["redis://me:hunter2/x@cache", "Percent-encode"],
  ["redis://:hunter2%@cache", "malformed % escape"],
  ["redis://hunter2@cache", "no password"],
  ["redis://:hunter2@", "host or port"],
  ["redis://:hunter2@cache:70000", "host or port"],
  ["redis://:hunter2@a,b", "several hosts"],
  ["redis://:hunter2@cache/main", "not a number"],
  ["redis://cache?password=hunter2", "unknown option"],
  ["redis+sentinel://:hunter2@a,b", "names no master"],
  ["redis+cluster://:hunter2@a,b/1", "only database 0"],
])("refuses %j, says what is expected and keeps the password to itself", (url, reason) => {
  expect(() => parseRedisUrl(url)).toThrow(reason);
  expect(() => parseRedisUrl(url)).toThrow("Expected redis");
  expect(() => parseRedisUrl(url)).toThrow(expect.toSatisfy((error) => !inspect(error).includes("hunter2")));
});
