import { readFile } from "node:fs/promises";
import { expect, test } from "vitest";
import { findRisks } from "../../src/gateway/settings/conflicts.ts";
import {
  readSettings,
  SETTING_NAMES,
  settingsFromEnv,
  unknownVariables,
  variableOf,
} from "../../src/gateway/settings/read.ts";

const read = (env: Record<string, string>) => readSettings(settingsFromEnv(env), { label: variableOf });

test("values are read the way people type them", () => {
  expect(
    read({
      PARTWAY_PORT: " 9000\r",
      PARTWAY_MAX_FILE_SIZE: "10MB",
      PARTWAY_MEMORY_BUDGET: "64 MiB",
      PARTWAY_ALLOW_ANONYMOUS: "TRUE",
      PARTWAY_S3_BUCKET: "files",
      PARTWAY_S3_ENDPOINT: "http://127.0.0.1:9000/",
      PARTWAY_ALLOWED_ORIGINS: "https://a.example/, https://b.example,",
      PARTWAY_UPLOAD_TTL: "2 hours",
      PARTWAY_TRUST_PROXY: "1",
      PARTWAY_REDIS_URL: "",
    }),
  ).toMatchObject({
    port: 9000,
    maxFileSize: 10_000_000,
    memoryBudget: 64 * 2 ** 20,
    allowAnonymous: true,
    s3Endpoint: "http://127.0.0.1:9000",
    allowedOrigins: ["https://a.example/", "https://b.example"],
    uploadTtl: 7_200_000,
    trustProxy: 1,
  });
});

test.each([
  [{ PARTWAY_PORT: "http" }, 'PARTWAY_PORT is "http". Expected a whole number from 0 to 65535.'],
  [{ PARTWAY_MAX_FILE_SIZE: "10M" }, "Expected a size such as 10MB or 10 MiB"],
  [{ PARTWAY_RETENTION: "7" }, "Expected a time with its unit"],
  [{ PARTWAY_RETENTION: "11y" }, "at most 10y"],
  [{ PARTWAY_TRUST_PROXY: "true" }, "forge their addresses. Write how many proxies stand in front"],
  [{ PARTWAY_TRUST_PROXY: "*" }, "Write how many proxies stand in front"],
  [{ PARTWAY_TRUST_PROXY: "nginx" }, '"nginx" is not an address or a range. Write how many'],
  [{ PARTWAY_PORT: '"8080"' }, "Remove the quotes"],
  [{ PARTWAY_PORT: "tcp://10.0.0.1:80" }, "enableServiceLinks: false"],
  [{ PARTWAY_REDIS_KEY_FILE: "key.pem" }, "needs PARTWAY_REDIS_CERT_FILE"],
  [{ PARTWAY_ALLOW_ANONYMOUS: "maybe" }, "Expected true or false"],
  [{ PARTWAY_S3_BUCKET: "s3://files" }, "without s3://"],
  [{ PARTWAY_S3_BUCKET: "b", PARTWAY_S3_ENDPOINT: "localhost:9000" }, "starts with http://"],
  [{ PARTWAY_KEY_TEMPLATE: "{name}" }, "must hold {id}"],
  [{ PARTWAY_ALLOWED_ORIGINS: "example.com" }, "is not an origin"],
  [{ PARTWAY_JWT_SECRET: `k9,${"x".repeat(40)}` }, "divided at commas"],
  [{ PARTWAY_JWT_SECRET: "x".repeat(31) }, "PARTWAY_JWT_SECRET needs 32 bytes"],
  [{ PARTWAY_JWKS_URL: "https://id.example/keys" }, "needs PARTWAY_JWT_AUDIENCE"],
  [{ PARTWAY_ADMIN_SCOPE: "read admin" }, "one word"],
  [{ PARTWAY_HOST: "0.0.0.0" }, "anyone could upload"],
  [{ PARTWAY_MEMORY_BUDGET: "64MiB" }, "Raise that to 210 MiB, or lower PARTWAY_MAX_FILE_SIZE"],
  [{ PARTWAY_REDIS_URL: "redis://127.0.0.1" }, "PARTWAY_REDIS_URL needs PARTWAY_S3_BUCKET"],
  [{ PARTWAY_WEBHOOK_URL: "http://127.0.0.1/" }, "needs PARTWAY_WEBHOOK_SECRET"],
])("%j is refused with what is expected", (env, message) => {
  expect(() => read(env)).toThrow(message);
});

test.each([
  [{ PARTWAY_RETENTION: "1y" }, { retention: 365 * 86_400_000 }],
  [{ PARTWAY_RETENTION: "6 months" }, { retention: 180 * 86_400_000 }],
  [{ PARTWAY_UPLOAD_TTL: "2w" }, { uploadTtl: 14 * 86_400_000 }],
  [{ PARTWAY_TRUST_PROXY: "False" }, { trustProxy: [] }],
  [{ PARTWAY_HOST: "[::1]" }, { host: "::1" }],
  [
    { "\uFEFFPARTWAY_JWT_SECRET": "é".repeat(16), "  \nPARTWAY_PORT": "1" },
    { jwtSecret: ["é".repeat(16)], port: 1 },
  ],
])("%j is read as it was meant", (env, settings) => expect(read(env)).toMatchObject(settings));

test("every bad setting is named at once, and no secret is quoted", () => {
  const env = {
    PARTWAY_PORT: "x",
    PARTWAY_REDIS_URL: "http://:hunter2@host",
    PARTWAY_WEBHOOK_SECRET: "hunter2",
  };
  expect(() => read(env)).toThrow(/^PARTWAY_PORT.*\nPARTWAY_REDIS_URL.*\nPARTWAY_WEBHOOK_SECRET.*$/);
  expect(() => read(env)).not.toThrow("hunter2");
});

test("a name that is not a setting is pointed to the one that is", () => {
  expect(unknownVariables({ PARTWAY_S3_BUKET: "x", PARTWAY_TOKEN: "x", PATH: "x" })).toEqual([
    "PARTWAY_S3_BUKET is not a setting, and is ignored. Did you mean PARTWAY_S3_BUCKET?",
  ]);
  expect(() => readSettings({ jwtSecrets: "x" } as never)).toThrow("Did you mean jwtSecret?");
});

test("S3 without Redis says that it is one node", () => {
  expect(findRisks(read({ PARTWAY_S3_BUCKET: "files" }))).toEqual([expect.stringContaining("no other node")]);
});

test("the manual lists exactly the settings that exist", async () => {
  const manual = await readFile("docs/configuration.md", "utf8");
  const listed = [...manual.matchAll(/^\| `(PARTWAY_\w+)`/gm)].map(([, name]) => name);
  expect(listed.sort()).toEqual(SETTING_NAMES.map(variableOf).sort());
});
