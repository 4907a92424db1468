import { readFile } from "node:fs/promises";
import { expect, test } from "vitest";
import { parse } from "yaml";
import { startBackend } from "../jobs/backend.ts";
import { spawnPartway } from "../support/processes.ts";
import { tempDir } from "../support/temp.ts";
import { clamdWith } from "./rig.ts";

test("the doctor passes the clamd.conf and the size limit of Compose and the chart, and tries the hook", async () => {
  const lines = (await readFile("helm/partway/files/clamd.conf", "utf8")).match(/^\w+ .*/gm);
  const {
    TCPSocket: _port,
    LocalSocket: _socket,
    ...options
  } = Object.fromEntries(lines.map((line) => line.split(" ")));
  const { services } = parse(await readFile("infra/compose.clamav.yaml", "utf8"));
  const hook = await startBackend();
  const doctor = await spawnPartway(["doctor"], {
    ...services["gateway-a"].environment,
    PARTWAY_DATA_DIR: await tempDir(),
    PARTWAY_CLAMD_URL: (await clamdWith(options)).url,
    PARTWAY_FINISH_HOOK_URL: hook.url,
    PARTWAY_WEBHOOK_SECRET: hook.secret,
  });
  const { code } = await doctor.exited;
  expect(doctor.stdout()).toMatch(/ok +Scan a file of 100 MiB/);
  expect(doctor.stdout()).toMatch(/ok +Have clamd report a zip file's member/);
  expect(doctor.stdout()).toMatch(/ok +Reach PARTWAY_FINISH_HOOK_URL/);
  expect(code).toBe(0);
});
