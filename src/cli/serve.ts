import { Command } from "commander";
import { pino } from "pino";
import type { Log } from "../base/log.ts";
import { VERSION } from "../base/version.ts";
import { storeAddresses } from "../gateway/file-stores.ts";
import { type Gateway, openGateway } from "../gateway/gateway.ts";
import { findOpenAccess, usesTokens } from "../gateway/settings/conflicts.ts";
import { unknownVariables } from "../gateway/settings/read.ts";
import type { Settings } from "../gateway/settings/table.ts";
import {
  keepTicksFast,
  onDownloadedBytes,
  shrinkHeapLater,
  steadyHeap,
  youngBufferCollector,
} from "./heap.ts";
import { addSettingFlags, settingsOf } from "./settings.ts";
import { terminalLines } from "./terminal-log.ts";

/**
 * A second SIGINT within this many milliseconds is ignored, because npm repeats a Ctrl-C that the terminal
 * has already delivered.
 */
const REPEATED_SIGINT_WINDOW = 500;

/** `partway serve`: runs one gateway node until SIGTERM or SIGINT. */
export function serveCommand(): Command {
  return addSettingFlags(new Command("serve").description("run a gateway node")).action(serve);
}

async function serve(_flags: unknown, command: Command): Promise<void> {
  const options = {
    timestamp: pino.stdTimeFunctions.isoTime,
    formatters: { level: (level: string) => ({ level }) },
  };
  const log = pino(options, process.stdout.isTTY ? terminalLines(process.stdout) : undefined);
  // These warnings come first, since a mistyped variable is often why the settings are refused.
  for (const warning of unknownVariables(process.env, command.opts().stores)) log.warn({}, warning);
  const settings = settingsOf(command);
  log.level = settings.logLevel;
  steadyHeap(process.execArgv);
  shrinkHeapLater();
  keepTicksFast();
  let gateway: Gateway | undefined;
  try {
    const opened = await openGateway(settings, { logger: log });
    gateway = opened.gateway;
    const countBytes = youngBufferCollector();
    opened.node.uploads.events.on("received", countBytes);
    onDownloadedBytes(countBytes);
    const url = await gateway.listen();
    closeOnSignal(gateway, log);
    // These lines are logged at every log level. Scripts that ask for any free port wait for the second.
    const always = log.child({}, { level: "info" });
    const openAccess = findOpenAccess(settings);
    if (openAccess) always.warn({}, openAccess);
    always.info({ url, version: VERSION, ...startupHints(url, settings) }, "listening");
  } catch (error) {
    await gateway?.close();
    command.error(`error: ${explain(error as NodeJS.ErrnoException, settings)}`);
  }
}

function startupHints(url: string, settings: Settings): { files?: string; try: string } {
  const partway = process.env.npm_command ? "npx partway" : "partway";
  const token = usesTokens(settings) ? ` --token $(${partway} token --sub me)` : "";
  return {
    files: settings.defaultStore ?? storeAddresses(settings)[0]?.location,
    try: `${partway} upload ${process.env.npm_package_name === "partway" ? "README.md" : "FILE"} --url ${url}${token}`,
  };
}

function explain({ code, syscall, message }: NodeJS.ErrnoException, { host, port }: Settings): string {
  if (code === "EADDRINUSE")
    return `Port ${port} is in use. Stop what is on it, or choose another with --port.`;
  const listening = syscall === "listen" || syscall === "getaddrinfo";
  return listening ? `Cannot listen on ${host}:${port} (${code}). Check --host and --port.` : message;
}

/** Shuts the gateway down in good order on the first signal. A second Ctrl-C exits at once. */
function closeOnSignal(gateway: Gateway, log: Log): void {
  let first: number | undefined;
  const onSignal = (signal: NodeJS.Signals): void => {
    if (first !== undefined) {
      if (signal === "SIGINT" && performance.now() - first > REPEATED_SIGINT_WINDOW) process.exit(130);
      return;
    }
    first = performance.now();
    log.info({ signal }, "draining");
    gateway.close().then(
      () => process.exit(0),
      (err: unknown) => {
        log.error({ err }, "the shutdown failed");
        process.exit(1);
      },
    );
  };
  process.on("SIGTERM", onSignal).on("SIGINT", onSignal);
}
