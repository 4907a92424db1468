import { readFile } from "node:fs/promises";
import { createServer } from "node:net";
import { expect, test } from "vitest";
import { parse } from "yaml";
import { listen } from "../../infra/ports.ts";
import { newFile, Sender } from "../cluster/sender.ts";
import { startBackend } from "../jobs/backend.ts";
import { KiB, MiB, seededBytes, sha256 } from "../support/bytes.ts";
import { defer } from "../support/cleanup.ts";
import { JWT_SECRET, sharedStores, startGateway, tokenFor } from "../support/gateway.ts";
import { tempDir } from "../support/temp.ts";
import { until } from "../support/until.ts";
import { clientOf } from "./clients.ts";
import { meteredGateway } from "./metered-gateway.ts";
import { scrape } from "./scrape.ts";

test("each node counts its own share of an upload that moves between them", async () => {
  const { bucket, options } = await sharedStores();
  const [a, b] = [await meteredGateway(options), await meteredGateway(options)];
  const file = newFile(seededBytes(MiB));
  await (await Sender.open(a, file)).sendTo(300 * KiB);
  const during = await scrape(a);
  expect(during.sum("partway_uploads_active")).toBe(1);
  expect(during.sum("partway_budget_used_bytes")).toBeGreaterThanOrEqual(300 * KiB);

  const { id, key } = await (await Sender.open(b, file)).finish();
  expect(sha256(await bucket.read(key))).toBe(sha256(file.bytes));
  const [first, second] = [await scrape(a), await scrape(b)];
  const both = (name, labels?) => [first.sum(name, labels), second.sum(name, labels)];
  expect(both("partway_uploads_started_total")).toEqual([1, 0]);
  expect(both("partway_received_bytes_total")).toEqual([300 * KiB, 724 * KiB]);
  expect(both("partway_takeovers_total")).toEqual([0, 1]);
  expect(both("partway_resent_bytes_total")).toEqual([0, 300 * KiB]);
  expect(both("partway_uploads_ended_total", { state: "completed" })).toEqual([0, 1]);
  expect(both("partway_store_call_duration_seconds_count", { store: "s3", operation: "put" })).toEqual([
    1, 1,
  ]);
  for (const name of ["uploads_active", "budget_used_bytes", "store_errors_total"]) {
    expect(both(`partway_${name}`), name).toEqual([0, 0]);
  }
  expect(b.logs()).toContainEqual(expect.objectContaining({ upload: id, msg: "upload completed" }));
});

test("a failure is counted by its code, a webhook by its outcome, and nothing by its owner", async () => {
  const backend = await startBackend((response) => response.writeHead(500).end());
  const node = await meteredGateway({
    jwtSecret: JWT_SECRET,
    webhookUrl: backend.url,
    webhookSecret: backend.secret,
    webhookRetryDelays: "1ms",
  });
  const client = clientOf(node.url, await tokenFor("owner-one", { grant: { types: ["image/png"] } }));
  const upload = client.upload(new Blob([seededBytes(MiB)]), { name: "a.png", type: "image/png" });
  await expect(upload.done).rejects.toMatchObject({ code: "type_not_allowed" });

  await until(async () => (await scrape(node)).sum("partway_jobs", { queue: "webhooks", state: "failed" }));
  const { sum, text } = await scrape(node);
  expect(sum("partway_uploads_ended_total", { state: "failed", code: "type_not_allowed" })).toBe(1);
  const outcomes = ["delivered", "retrying", "gave_up"];
  expect(outcomes.map((outcome) => sum("partway_webhook_attempts_total", { outcome }))).toEqual([0, 1, 1]);
  expect(text).not.toContain("owner-one");
  expect((await fetch(`${node.url}/metrics`)).status).toBe(404);
});

test("a check's attempts are counted by their outcome", async () => {
  const answers = [{ misspelt: true }, {}, { refuse: "No." }];
  const node = await meteredGateway({ beforeComplete: () => answers.shift() });
  const upload = (name) => clientOf(node.url).upload(new Blob([name]), { name }).done;
  await upload("first");
  await expect(upload("second")).rejects.toMatchObject({ code: "refused" });
  const { sum } = await scrape(node);
  const attempts = (outcome) => sum("partway_check_attempts_total", { check: "hook", outcome });
  expect(["no_verdict", "passed", "refused"].map(attempts)).toEqual([1, 1, 1]);
  expect([sum("partway_check_duration_seconds_count"), sum("partway_checks_active")]).toEqual([3, 0]);
});

test("a metrics port that is in use is named, and the failed start leaves the folder free", async () => {
  const other = createServer();
  defer(() => other.close());
  const dataDir = await tempDir();
  await expect(startGateway({ dataDir, metricsPort: await listen(other) })).rejects.toThrow(
    /EADDRINUSE.*PARTWAY_METRICS_PORT/,
  );
  expect((await fetch(`${(await startGateway({ dataDir })).url}/readyz`)).status).toBe(200);
});

test("the dashboard, the alerts and the manual name only metrics and labels that exist", async () => {
  const backend = await startBackend();
  const { options } = await sharedStores();
  const webhooks = { webhookUrl: backend.url, finishHookUrl: backend.url, webhookSecret: backend.secret };
  const node = await meteredGateway({ ...options, ...webhooks, partSize: "5MiB", jwtSecret: JWT_SECRET });
  await clientOf(node.url, await tokenFor("me")).upload(new Blob([seededBytes(6 * MiB)]), { name: "a" }).done;
  const picky = clientOf(node.url, await tokenFor("me", { grant: { types: ["image/png"] } }));
  await picky.upload(new Blob([seededBytes(MiB)]), { name: "a", type: "image/png" }).done.catch(() => {});
  const { samples, text } = await scrape(node);

  const { panels } = JSON.parse(await readFile("infra/monitoring/dashboard.json", "utf8"));
  const { groups } = parse(await readFile("infra/monitoring/alerts.yaml", "utf8"));
  const queries = [...panels.flatMap(({ targets }) => targets), ...groups.flatMap(({ rules }) => rules)];
  for (const { expr } of queries) {
    const selectors = [...expr.matchAll(/\b((?:partway|process|nodejs)_\w+)(?:\{(.*?)\})?/g)];
    expect(selectors, expr).not.toEqual([]);
    const grouped = [...expr.matchAll(/by \((.*?)\)/g)].flatMap(([, labels]) => labels.split(", "));
    for (const [selector, name, matchers = ""] of selectors) {
      // Prometheus adds the job.
      const wanted = [...matchers.matchAll(/(\w+)(?:=~|!~|!=|=)"(.*?)"/g)].filter(([, key]) => key !== "job");
      const matches = ({ labels, ...sample }) =>
        sample.name === name &&
        grouped.every((key) => key === "job" || key in labels) &&
        wanted.every(([, key, value]) => value.split("|").includes(labels[key]));
      expect(samples.some(matches), selector).toBe(true);
    }
  }

  const names = (source: string, pattern: RegExp) =>
    [...source.matchAll(pattern)].map(([, name]) => name).sort();
  const manual = await readFile("docs/operations.md", "utf8");
  expect(names(manual, /^\| `(partway_\w+)`/gm)).toEqual(names(text, /^# TYPE (partway_\w+)/gm));
});

test("attributes that the store cannot hold are refused with metrics on, and the node carries on", async () => {
  const gateway = await meteredGateway({ jwtSecret: JWT_SECRET });
  const post = async (grant) => {
    const authorization = `Bearer ${await tokenFor("ann", { grant })}`;
    const headers = { authorization, "tus-resumable": "1.0.0", "upload-length": "1" };
    return (await fetch(`${gateway.url}/files`, { method: "POST", headers })).status;
  };
  expect(await post({ object: { tags: { a: "b" } } })).toBe(400);
  expect(await post({})).toBe(201);
});
