import { mkdir, rm } from "node:fs/promises";
import { join, resolve } from "node:path";
import { writeFileDurably } from "../../base/fs/durable.ts";
import { unique } from "../../uploads/index.ts";
import type { DoctorReport } from "./report.ts";

/**
 * Checks that the data folder can be written to. No store is opened, since a gateway may be running on the
 * folder.
 */
export async function checkFolder(dir: string, report: DoctorReport): Promise<void> {
  const probe = join(dir, `doctor-${unique()}`);
  await report.attempt(
    `Write to ${resolve(dir)}`,
    async () => {
      await mkdir(dir, { recursive: true });
      await writeFileDurably(probe, "probe");
      await rm(probe);
    },
    "Set PARTWAY_DATA_DIR to a folder that this user can write to.",
  );
}
