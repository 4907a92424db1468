import { type Browser, type BrowserContext, chromium } from "playwright-core";
import { findOrInstall } from "../../infra/tools.ts";
import { defer } from "./cleanup.ts";

/** Keeps the browser from reaching anything but the pages under test. */
export const QUIET = [
  "--disable-gpu",
  "--disable-quic",
  "--no-first-run",
  "--disable-background-networking",
  "--disable-component-update",
  "--disable-sync",
  "--no-proxy-server",
  "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1, EXCLUDE localhost",
];

/** Headless Chromium, closed after the test, or after the file when launched in `beforeAll`. */
export async function launchChromium(args: string[] = []): Promise<Browser> {
  const browser = await chromium.launch(await launchOptions(args));
  defer(() => browser.close());
  return browser;
}

/** The same on a profile folder, which keeps its storage across a restart of the browser. */
export async function launchChromiumProfile(dir: string, args: string[] = []): Promise<BrowserContext> {
  const context = await chromium.launchPersistentContext(dir, await launchOptions(args));
  defer(() => context.close());
  return context;
}

async function launchOptions(args: string[]) {
  return { executablePath: await findOrInstall("chromium"), args: [...QUIET, ...args] };
}
