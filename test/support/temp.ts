import { mkdtemp, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { defer } from "./cleanup.ts";

/** An empty folder that is removed after the test. */
export async function tempDir(): Promise<string> {
  const dir = await mkdtemp(join(tmpdir(), "partway-test-"));
  defer(() => rm(dir, { recursive: true, force: true, maxRetries: 3 }));
  return dir;
}
