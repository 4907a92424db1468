import { describe, expect, test } from "vitest";
import { silentLog } from "../../src/base/log.ts";
import { httpStartHook } from "../../src/jobs/webhooks/http-start-hook.ts";
import { checkWebhookSecret } from "../../src/jobs/webhooks/secret.ts";
import { RETRY_DELAYS, Webhooks } from "../../src/jobs/webhooks/webhooks.ts";
import { until } from "../support/until.ts";
import { startBackend, webhookSecret } from "./backend.ts";
import { places } from "./places.ts";

const body = {
  type: "upload.completed",
  timestamp: "2020-01-01T00:00:00.000Z",
  data: { name: "Menü 😀", key: "menu" },
};
const announcement = { id: "evt_1", ...body };

async function deliver(backend, options = {}) {
  const outcomes = [];
  const webhooks = new Webhooks({
    jobs: (await places.files()).open(),
    log: silentLog,
    url: backend.url,
    secret: backend.secret,
    retryDelays: [1],
    onAttempt: (outcome) => outcomes.push(outcome),
    ...options,
  });
  webhooks.start();
  await webhooks.send(announcement);
  await until(async () => outcomes.includes("delivered") || (await webhooks.failed()).length > 0);
  return { webhooks, outcomes };
}

function endless(response) {
  response.on("drain", () => response.write("x".repeat(100_000))).write("x".repeat(100_000));
}

describe("webhooks", () => {
  test("arrive signed, under the announcement's id, with any one of the secrets", async () => {
    const backend = await startBackend();
    await deliver(backend, { secret: [webhookSecret(), backend.secret] });
    expect(backend.calls).toEqual([expect.objectContaining({ id: "evt_1", body })]);
  });

  test("send the URL's login as Basic authentication", async () => {
    const backend = await startBackend();
    await deliver(backend, { url: backend.url.replace("//", "//me:p%40ss@") });
    expect(backend.calls[0].headers.authorization).toBe(`Basic ${btoa("me:p@ss")}`);
  });

  test("count a 2xx as delivered even if its body never ends", async () => {
    expect((await deliver(await startBackend(endless))).outcomes).toEqual(["delivered"]);
  });

  test.each([
    ["an error", (response) => response.writeHead(500).end(), /answered 500/],
    ["a redirect", (response) => response.writeHead(307, { location: "/other" }).end(), /redirects are not/],
    ["a reset", (response) => response.destroy(), /closed|ECONNRESET/],
  ])("give up after %s, and can be sent again", async (_what, answer, reason) => {
    const backend = await startBackend(answer);
    const { webhooks, outcomes } = await deliver(backend);
    expect(await webhooks.failed()).toMatchObject([{ ...announcement, attempts: 2 }]);
    expect((await webhooks.failed())[0].error).toMatch(reason);

    backend.answer = (response) => response.end();
    expect(await webhooks.retry("evt_1")).toBe(true);
    await until(() => outcomes.length === 3);
    expect(outcomes).toEqual(["retrying", "gave_up", "delivered"]);
    expect(backend.calls.map(({ id, path }) => id + path)).toEqual(Array(3).fill("evt_1/hook"));
  });

  test("do not wait for ever on a silent receiver", async () => {
    const { webhooks } = await deliver(await startBackend(() => {}), { timeout: 20 });
    expect((await webhooks.failed())[0].error).toMatch(/no answer within 20 ms/);
  });

  test("are retried at least every 5 s through a 30 s outage, and for about a day", () => {
    let elapsed = 0;
    for (const delay of RETRY_DELAYS) {
      if (elapsed <= 30_000) expect(delay).toBeLessThanOrEqual(5000);
      elapsed += delay;
    }
    expect(Math.round(elapsed / 3_600_000)).toBe(24);
  });

  test.each(["", "hunter2", "whsec_c2hvcnQ=", `whsec_${"not base64! ".repeat(5)}`])(
    "refuse the secret %j",
    (secret) => {
      expect(() => checkWebhookSecret(secret)).toThrow(/openssl rand/);
    },
  );
});

describe("the HTTP start hook", () => {
  const upload = { id: "1", owner: "ann", name: "a.txt", type: "text/plain", size: 1, key: "k", meta: {} };

  test.each([
    ["", undefined],
    ["{}", {}],
    ['{"refuse":null,"key":null,"meta":null}', {}],
    ['{"refuse":"No room"}', { refuse: "No room" }],
    ['{"key":"a/{id}","meta":{"n":1}}', { key: "a/{id}", meta: { n: 1 } }],
  ])("reads the answer %j", async (answer, decision) => {
    const backend = await startBackend((response) => response.end(answer));
    expect(await httpStartHook(backend)(upload)).toEqual(decision);
    expect(backend.calls[0].body).toMatchObject({ type: "upload.starting", data: upload });
  });

  test.each(["<html>", "[]", '{"refused":"No"}', '{"refuse":true}', '{"refuse":""}', '{"meta":[1]}'])(
    "lets nothing in on the answer %j",
    async (answer) => {
      const backend = await startBackend((response) => response.end(answer));
      await expect(httpStartHook(backend)(upload)).rejects.toThrow(/must answer/);
    },
  );

  test("fails on an error, an endless answer and a stalled one", async () => {
    const backend = await startBackend((response) => response.writeHead(503).end());
    await expect(httpStartHook(backend)(upload)).rejects.toThrow(/answered 503/);
    backend.answer = endless;
    await expect(httpStartHook(backend)(upload)).rejects.toThrow(/over 65536 bytes/);
    backend.answer = (response) => response.write("{");
    await expect(httpStartHook({ ...backend, timeout: 50 })(upload)).rejects.toThrow(/no answer within/);
  });
});
