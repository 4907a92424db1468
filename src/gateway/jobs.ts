import { Fetcher } from "../jobs/imports/fetcher.ts";
import { AddressGuard } from "../jobs/imports/guard.ts";
import { Imports } from "../jobs/imports/imports.ts";
import { systemNetwork } from "../jobs/imports/network.ts";
import { Previews } from "../jobs/processing/previews.ts";
import { Processing, type ProcessingOptions } from "../jobs/processing/processing.ts";
import { sha256 } from "../jobs/processing/sha256.ts";
import { Thumbnails } from "../jobs/processing/thumbnails.ts";
import { parseVariant } from "../jobs/processing/variant-sizes.ts";
import { Variants } from "../jobs/processing/variants.ts";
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

/**
 * Builds the work that follows a completed upload (thumbnail, then SHA-256), as far as the settings ask for
 * it, and the variants that are made on request.
 */
export function createProcessing(
  settings: Settings,
  options: Omit<ProcessingOptions, "processors">,
): { processing: Processing; variants: Variants } {
  const { files, log } = options.uploads;
  const previews = new Previews(settings.thumbnailTime);
  const processors = [
    ...(settings.thumbnails ? [new Thumbnails({ stored: files.variants, previews, log })] : []),
    ...(settings.sha256 ? [sha256] : []),
  ];
  const sizes = new Map(settings.imageVariants.map(parseVariant));
  return {
    processing: new Processing({ ...options, processors }),
    variants: new Variants({ files, previews, sizes, log }),
  };
}
