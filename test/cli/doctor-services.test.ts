import { text } from "node:stream/consumers";
import { expect, test, vi } from "vitest";
import { checkRedis } from "../../src/cli/doctor/redis.ts";
import { DoctorReport } from "../../src/cli/doctor/report.ts";
import { checkServices } from "../../src/cli/doctor/services.ts";
import { checkStores } from "../../src/cli/doctor/store.ts";
import { readSettings } from "../../src/gateway/settings/read.ts";
import { startBackend } from "../jobs/backend.ts";
import { defer } from "../support/cleanup.ts";
import { skewDate } from "../support/clock.ts";
import { sharedStores } from "../support/gateway.ts";
import { answering } from "../support/http-server.ts";

async function reportOf(check, settings) {
  const lines = [];
  await check(settings, new DoctorReport((line) => lines.push(line)));
  return lines.join("\n");
}

test.each([
  ["webhookUrl", 404, "", /^FAIL.*PARTWAY_WEBHOOK_URL.*404.*takes a POST/],
  ["startHookUrl", 405, "", /^FAIL.*PARTWAY_START_HOOK_URL.*405/],
  ["webhookUrl", 308, "", /^FAIL.*redirects are not followed/],
  ["webhookUrl", 200, "", /^ok.*\nwarn.*verify signatures/],
  ["jwksUrl", 404, "", /^FAIL.*PARTWAY_JWKS_URL.*404/],
  ["jwksUrl", 200, '{"jwks_uri":"elsewhere"}', /^FAIL.*not a JSON key set/],
  ["jwksUrl", 200, '{"keys":[]}', /^FAIL.*empty/],
  ["jwksUrl", 200, '{"keys":[{"kty":"EC"}]}', /^ok.*$/],
])("doctor judges a %s that answers %i %s", async (name, status, body, finding) => {
  const url = await answering(async (request, response) => {
    await text(request);
    response.writeHead(status).end(body);
  });
  expect(await reportOf(checkServices, { [name]: url })).toMatch(finding);
});

test("doctor reaches a backend without telling it of any event, and names https:// at a plain one", async () => {
  const { url, calls } = await startBackend();
  expect(await reportOf(checkServices, { webhookUrl: url })).toBe("ok    Reach PARTWAY_WEBHOOK_URL");
  expect(calls).toEqual([]);
  expect(await reportOf(checkServices, { webhookUrl: url.replace("http", "https") })).toContain(
    "does not speak TLS",
  );
});

test("doctor reports a wrong clock against Redis and the store, and still tries the bucket", async () => {
  const { s3Credentials, ...options } = (await sharedStores()).options;
  vi.stubEnv("AWS_ACCESS_KEY_ID", s3Credentials.accessKeyId);
  vi.stubEnv("AWS_SECRET_ACCESS_KEY", s3Credentials.secretAccessKey);
  vi.stubEnv("AWS_PROFILE", undefined);
  defer(() => vi.unstubAllEnvs());
  const settings = readSettings(options);
  skewDate(3_600_000);
  expect(await reportOf(checkRedis.bind(null, settings.redisUrl), settings)).toMatch(
    /warn.*3[56]\d\d s ahead of Redis's/,
  );
  const report = await reportOf(checkStores, settings);
  expect(report).toMatch(/warn.*3[56]\d\d s ahead of the store's.*ok +Read the same bytes back/s);
  expect(report).not.toContain("FAIL");
});
