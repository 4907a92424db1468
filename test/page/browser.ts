import { readFile } from "node:fs/promises";
import { createServer, type RequestListener } from "node:http";
import { join } from "node:path";
import type { BrowserContext, Locator, Page } from "playwright-core";
import { expect } from "vitest";
import { listen } from "../../infra/ports.ts";
import type { GatewayOptions, Upload } from "../../src/index.ts";
import { MiB, sha256, sha256OfStream } from "../support/bytes.ts";
import { defer } from "../support/cleanup.ts";
import { JWT_SECRET, startGateway, tokenFor } from "../support/gateway.ts";
import { built } from "../support/services.ts";
import { type TcpProxy, tcpProxy } from "../support/tcp-proxy.ts";
import { until } from "../support/until.ts";

/** A gateway behind a network that the test controls. Each has its own port, and so its own browser storage. */
export async function startSite(options: GatewayOptions = {}) {
  await built();
  const gateway = await startGateway(options);
  const network = await tcpProxy(gateway.url);
  const completed: Upload[] = [];
  gateway.on("completed", (upload) => void completed.push(upload));
  return {
    gateway,
    completed,
    network,
    url: `${network.url}/`,
    /** Resolves once a part is stored and the network has slowed down after `bytes`. */
    midway: (bytes: number) =>
      Promise.all([slowAfter(network, bytes), new Promise((resolve) => gateway.on("progress", resolve))]),
    /** The name and SHA-256 of each stored file, once there are `count`. */
    async stored(count = 1) {
      await until(() => completed.length >= count);
      const hash = async (key: string) => sha256(await readFile(join(gateway.dataDir, "files", key)));
      const files = await Promise.all(completed.map(async ({ name, key }) => [name, await hash(key)]));
      expect(files).toHaveLength(count);
      return Object.fromEntries(files);
    },
  };
}

/** Another origin, such as an app's. */
export async function serve(handler: RequestListener): Promise<string> {
  const server = createServer(handler);
  defer(() => server.close().closeAllConnections());
  return `http://127.0.0.1:${await listen(server)}`;
}

/**
 * An app with a gateway. `html` gives the page for each path, and `/token?record=N` answers with a token whose
 * grant names that record.
 */
export async function startApp(
  html: (path: string, gateway: string) => string,
  options: GatewayOptions = {},
) {
  const app = await serve(async ({ url = "" }, response) => {
    const { pathname, searchParams } = new URL(url, app);
    const { confirmWithin, ...meta } = Object.fromEntries(searchParams);
    const grant = { meta, ...(confirmWithin && { confirmWithin }) };
    if (pathname === "/token") return void response.end(await tokenFor("ada", { grant }));
    const type = pathname.endsWith(".js") ? "text/javascript" : "text/html; charset=utf-8";
    response.writeHead(200, { "content-type": type }).end(html(pathname, site.network.url));
  });
  const site = await startSite({
    jwtSecret: [JWT_SECRET],
    allowedOrigins: [app],
    partSize: "5MiB",
    ...options,
  });
  return { ...site, app };
}

/** A page with this body and the element's script. */
export const withElement = (body: (path: string) => string) => (path: string, gateway: string) =>
  `<!doctype html>${body(path)}<script type="module" src="${gateway}/partway/uploader.js"></script>`;

/** Opens a tab. The test fails if its script throws or its CSP blocks anything. */
export async function openTab(context: BrowserContext, url: string): Promise<Page> {
  const page = await context.newPage();
  const faults: string[] = [];
  page.on("pageerror", (error) => faults.push(String(error.stack)));
  page.on(
    "console",
    (line) => /Content.Security.Policy|Trusted/.test(line.text()) && faults.push(line.text()),
  );
  defer(async () => {
    await page.close();
    expect(faults).toEqual([]);
  });
  await page.goto(url);
  return page;
}

/** Refreshes the page in the middle of an upload. */
export async function refresh(page: Page): Promise<void> {
  await shown(page, /Uploading/);
  await page.reload();
}

export const rows = (page: Page) => page.getByRole("listitem");

/** Waits for a row with this text. */
export async function shown(page: Page, text: string | RegExp): Promise<Locator> {
  const row = rows(page).filter({ hasText: text }).first();
  await row.waitFor().catch(async () => {
    throw new Error(`No row says ${text}. The rows: ${JSON.stringify(await rows(page).allInnerTexts())}`);
  });
  return row;
}

export const press = (within: Page | Locator, name: string | RegExp) =>
  within.getByRole("button", { name }).first().click();

/** Through the plain file input, which gives the page no handle. */
export const choose = (page: Page | Locator, files: Parameters<Locator["setInputFiles"]>[0]) =>
  page.locator("input[type=file]:not([webkitdirectory])").setInputFiles(files);

/** As from the desktop: the page gets a handle to each file or folder. */
export const drop = (page: Page, ...files: string[]) => dropOn(page.locator("[part=dropzone]"), ...files);

export async function dropOn(target: Locator, ...files: string[]): Promise<void> {
  const page = target.page();
  const box = await target.boundingBox();
  const devtools = await page.context().newCDPSession(page);
  const drag = {
    x: Number(box?.x) + 20,
    y: Number(box?.y) + 20,
    data: { items: [], files, dragOperationsMask: 1 },
  };
  for (const type of ["dragEnter", "dragOver", "drop"] as const) {
    await devtools.send("Input.dispatchDragEvent", { type, ...drag });
  }
}

/** Lets this many bytes through at full speed, and then only a trickle, until `network.throttle(Infinity)`. */
export function slowAfter(network: TcpProxy, bytes: number): Promise<void> {
  return network.afterBytes(bytes, () => network.throttle(MiB / 4));
}

export async function download(page: Page, row: Locator) {
  const [file] = await Promise.all([page.waitForEvent("download"), row.getByRole("link").click()]);
  return {
    name: file.suggestedFilename(),
    url: file.url(),
    sha256: await sha256OfStream(await file.createReadStream()),
  };
}

export const textFile = (name: string, text = "text") => ({
  name,
  mimeType: "text/plain",
  buffer: Buffer.from(text),
});

export async function signIn(page: Page, token: string) {
  await page.getByLabel("Token", { exact: true }).fill(token);
  await page.keyboard.press("Enter");
}
