import { rm } from "node:fs/promises";
import { join, resolve } from "node:path";
import { ignoreAbsent } from "../../base/fs/errno.ts";
import { unique } from "../../uploads/index.ts";
import type { DoctorReport } from "./report.ts";

/**
 * Checks that the data folder can hold a database. It makes one of its own, since a gateway may be running on
 * the folder.
 */
export async function checkFolder(dir: string, report: DoctorReport): Promise<void> {
  const probe = join(dir, `doctor-${unique()}`);
  await report.attempt(
    `Write to ${resolve(dir)}`,
    async () => {
      const { Database } = await import("../../sessions/local/database.ts");
      try {
        await (await Database.open(probe))?.close();
      } finally {
        await rm(probe, { recursive: true }).catch(ignoreAbsent);
      }
    },
    "Set PARTWAY_DATA_DIR to a folder that this user can write to, on a disk that supports file locks.",
  );
}
