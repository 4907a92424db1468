// Measures what a long history costs a gateway without Redis. Build first.
import { mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { type GatewayProcess, startPartway, whenListening } from "../infra/partway.ts";
import { DAY } from "../src/base/durations.ts";
import { createClient } from "../src/client/index.ts";
import { startBackend } from "../test/jobs/backend.ts";
import { history, writeJournals } from "../test/sessions/history.ts";
import { defer, runDeferred } from "../test/support/cleanup.ts";
import { JWT_SECRET, tokenFor } from "../test/support/gateway.ts";
import { tempDir } from "../test/support/temp.ts";
import { cpuSeconds } from "./support/cpu.ts";

const RECORDS = Number(process.argv[2] ?? 100_000);
const [UNFINISHED, PARTIALS] = [3, 100];
const IDLE_SECONDS = 10;

const backend = await startBackend();
const WEBHOOKS = { PARTWAY_WEBHOOK_URL: backend.url, PARTWAY_WEBHOOK_SECRET: backend.secret };

const token = await tokenFor("ada");
const adminToken = await tokenFor("root", { admin: true });
const table: Record<string, string> = {};

function note(row: string, began: number, cpu: number, remark = ""): void {
  const seconds = (performance.now() - began) / 1000;
  table[row] = `${seconds.toFixed(2)} s (${cpu.toFixed(2)} s CPU)${remark}`;
}

async function start(dataDir: string, env = {}): Promise<GatewayProcess> {
  const settings = { PARTWAY_DATA_DIR: dataDir, PARTWAY_PORT: "0", PARTWAY_JWT_SECRET: JWT_SECRET, ...env };
  const child = startPartway(["serve"], { PARTWAY_HOST: "127.0.0.1", ...settings });
  defer(() => child.stop());
  return whenListening(child, 600_000);
}

async function shutDown(node: GatewayProcess): Promise<void> {
  node.kill("SIGTERM");
  await node.exited;
}

async function get(node: GatewayProcess, path: string, bearer = token): Promise<{ uploads: unknown[] }> {
  const response = await fetch(node.url + path, { headers: { authorization: `Bearer ${bearer}` } });
  if (!response.ok) throw new Error(`${path} answered ${response.status}.`);
  return (await response.json()) as { uploads: unknown[] };
}

async function measureStart(row: string, dataDir: string) {
  const began = performance.now();
  const node = await start(dataDir);
  note(row, began, cpuSeconds(node));
  return node;
}

async function measureRecords(dataDir: string): Promise<void> {
  const node = await measureStart("start-up", dataDir);
  const list = (query: string) => async () => (await get(node, `/v1/uploads?${query}`)).uploads;
  const steps = {
    [`${IDLE_SECONDS} s idle, sweeping`]: () => sleep(IDLE_SECONDS * 1000, undefined),
    "?state=uploading": list("state=uploading"),
    "?state=failed": list("state=failed"),
    "?limit=1": list("limit=1"),
    async watch() {
      const client = createClient({ url: node.url, token });
      return client.watch().ready.finally(() => client.close());
    },
  };
  await list("owner=nobody")();
  for (const [row, step] of Object.entries(steps)) {
    const [began, cpu] = [performance.now(), cpuSeconds(node)];
    const found = await step();
    note(row, began, cpuSeconds(node) - cpu, found ? `, ${found.length} found` : "");
  }
  await shutDown(node);
}

async function measureJobs(dataDir: string): Promise<void> {
  const began = performance.now();
  const node = await start(dataDir, WEBHOOKS);
  await get(node, "/v1/webhooks/failed", adminToken);
  note("start-up and reading the jobs", began, cpuSeconds(node));
  await shutDown(node);
}

try {
  const [records, jobs] = [await tempDir(), await tempDir()];
  const sessions = await history("ada", RECORDS, (index) => ({
    state: index < UNFINISHED ? "uploading" : "completed",
    partial: index >= RECORDS - PARTIALS,
  }));
  writeJournals(join(records, "sessions"), sessions);
  mkdirSync(join(jobs, "jobs/webhooks"), { recursive: true });
  for (const data of sessions) {
    const job = { format: 1, payload: { version: 1, data }, attempts: 1, at: Date.now() + DAY };
    writeFileSync(join(jobs, "jobs/webhooks", `${data.id}.json`), JSON.stringify(job));
  }

  await shutDown(await measureStart("start-up, empty folder", await tempDir()));
  await shutDown(await measureStart("first start-up, importing the journals", records));
  await measureRecords(records);
  await shutDown(await start(jobs));
  await measureJobs(jobs);
  console.table(table);
} finally {
  await runDeferred();
}
