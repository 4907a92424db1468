import type { Log } from "../base/log.ts";
import { ignore } from "../base/waiting.ts";
import { Clamd } from "../checks/clamd.ts";
import { finishHooks } from "../checks/finish-hook.ts";
import { httpFinishHook } from "../checks/http-finish-hook.ts";
import { LIMITS_NOT_REPORTED, malwareScan } from "../checks/malware-scan.ts";
import type { UncheckedLinks } from "../checks/unchecked-links.ts";
import type { FinishCheck, FinishChecks } from "../uploads/index.ts";
import type { Extensions } from "./options.ts";
import type { Settings } from "./settings/table.ts";

/**
 * The checks that a file must pass before it completes: the scan by clamd, then the app's `beforeComplete`,
 * then the call to `finishHookUrl`.
 */
export function createChecks(
  settings: Settings,
  { beforeComplete }: Extensions,
  links: UncheckedLinks,
  log: Log,
): FinishChecks {
  const { finishHookUrl: url, webhookSecret: secret, finishHookTimeout: timeout, clamdUrl } = settings;
  const overHttp = url === undefined ? undefined : httpFinishHook({ url, secret, timeout });
  const hooks = [beforeComplete, overHttp].filter((hook) => hook !== undefined);
  return {
    ...(clamdUrl && { scan: createScan(clamdUrl, settings, log) }),
    ...(hooks.length > 0 && { hook: finishHooks(hooks, links, timeout) }),
  };
}

export function hasFinishHook({
  settings,
  extensions,
}: {
  settings: Settings;
  extensions: Extensions;
}): boolean {
  return settings.finishHookUrl !== undefined || extensions.beforeComplete !== undefined;
}

/** The largest file that can complete. A file that could not be scanned is refused before it is sent. */
export function largestFile({ maxFileSize, clamdUrl, clamdMaxSize, clamdPassOversize }: Settings): number {
  return clamdUrl && !clamdPassOversize ? Math.min(maxFileSize, clamdMaxSize) : maxFileSize;
}

/** Warns if clamd hides that it has skipped a file. A clamd that is still starting is no reason to warn. */
export function warnOfSilentLimits(settings: Settings, log: Log, signal: AbortSignal): void {
  if (!settings.clamdUrl || settings.clamdPassOversize) return;
  new Clamd(settings.clamdUrl, settings.clamdTimeout)
    .reportsLimits(signal)
    .then((reports) => reports || log.warn({}, LIMITS_NOT_REPORTED), ignore);
}

function createScan(url: string, settings: Settings, log: Log): FinishCheck {
  const { clamdMaxSize: maxSize, clamdPassOversize: passOversize, clamdConcurrency: concurrency } = settings;
  return malwareScan({
    clamd: new Clamd(url, settings.clamdTimeout),
    maxSize,
    passOversize,
    concurrency,
    log,
  });
}
