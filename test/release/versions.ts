import { createRequire } from "node:module";
import { join } from "node:path";
import type { Env } from "../../infra/partway.ts";
import * as currentClient from "../../src/client/index.ts";
import { defer } from "../support/cleanup.ts";
import { spawnGateway } from "../support/processes.ts";
import { builtRelease } from "../support/services.ts";

/** "released" is the last release, built from git history. "current" is this working copy. */
export type Version = "released" | "current";

/** A `partway serve` process of one version. Killed after the test. */
export async function startNode(version: Version, env: Env = {}) {
  if (version === "current") return spawnGateway(env);
  return spawnGateway(env, join(await builtRelease(), "dist/cli/main.js"));
}

/** An export of the released package, such as "partway" or "partway/client", loaded by Node and not by Vitest. */
export async function loadReleased(name: string) {
  return createRequire(join(await builtRelease(), "package.json"))(name);
}

/** A client of one version. Closed after the test. */
export async function startClient(version: Version, options: currentClient.ClientOptions) {
  const { createClient } = version === "current" ? currentClient : await loadReleased("partway/client");
  const client: currentClient.Client = createClient(options);
  defer(() => client.close());
  return client;
}
