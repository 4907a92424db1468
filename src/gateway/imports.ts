import { Fetcher } from "../jobs/imports/fetcher.ts";
import { AddressGuard } from "../jobs/imports/guard.ts";
import { Imports } from "../jobs/imports/imports.ts";
import { systemNetwork } from "../jobs/imports/network.ts";
import type { Jobs } from "../jobs/queue/jobs.ts";
import type { Uploads } from "../uploads/index.ts";
import type { Settings } from "./settings/table.ts";

/** Builds the service that fetches files from URLs, if the settings turn it on. */
export function createImports(settings: Settings, uploads: Uploads, jobs: Jobs): Imports | undefined {
  if (!settings.imports) return undefined;
  const guard = new AddressGuard(settings.importAllowList);
  const fetcher = new Fetcher(guard, systemNetwork);
  return new Imports({ uploads, jobs, guard, fetcher, timeout: settings.importTimeout });
}
