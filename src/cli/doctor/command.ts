import { Command } from "commander";
import { ignoresProxy } from "../../base/proxy.ts";
import { findOpenAccess, findRisks } from "../../gateway/settings/conflicts.ts";
import { unknownVariables } from "../../gateway/settings/read.ts";
import { addSettingFlags, settingsOf } from "../settings.ts";
import { checkClamd } from "./clamd.ts";
import { checkFolder } from "./folder.ts";
import { checkRedis } from "./redis.ts";
import { DoctorReport } from "./report.ts";
import { checkServices } from "./services.ts";
import { checkStores } from "./store.ts";

/** `partway doctor`: validates the settings, tries each store, and exits with 1 if a check fails. */
export function doctorCommand(): Command {
  const command = new Command("doctor").description(
    "try Redis, each store and your URLs as the gateway will, and say what to fix",
  );
  return addSettingFlags(command).action(async () => {
    const report = new DoctorReport((line) => console.log(line));
    for (const warning of unknownVariables(process.env, command.opts().stores)) report.warn(warning);
    const settings = settingsOf(command);
    report.ok("The settings are valid");
    const openAccess = findOpenAccess(settings);
    if (openAccess) report.warn(openAccess);
    else report.ok("Every caller needs a token");
    for (const risk of findRisks(settings)) report.warn(risk);
    if (ignoresProxy(process.env))
      report.warn("A proxy is named, but is used only with NODE_USE_ENV_PROXY=1.");
    await (settings.redisUrl
      ? checkRedis(settings.redisUrl, settings, report)
      : checkFolder(settings.dataDir, report));
    await checkStores(settings, report);
    await checkServices(settings, report);
    if (settings.clamdUrl) await checkClamd(settings.clamdUrl, settings, report);
    if (report.failed) process.exitCode = 1;
  });
}
