import { EventEmitter, once } from "node:events";
import { WebSocket } from "undici";
import { startChild } from "../../../infra/child.ts";
import { findOrInstall } from "../../../infra/tools.ts";
import { until } from "../../../infra/until.ts";
import { QUIET } from "../../../test/support/chromium.ts";
import { defer } from "../../../test/support/cleanup.ts";
import { tempDir } from "../../../test/support/temp.ts";

export interface Tab {
  /** Loads a page of site.ts, chooses a file in its input, and resolves to the page's `outcome`. */
  upload(pageUrl: string, path: string): Promise<{ seconds: number; name: string; longestTask: number }>;
}

/** Headless Chromium over bare DevTools calls. Playwright would be sent a copy of every WebSocket frame. */
export async function openTab(): Promise<Tab> {
  const call = await connect(await launch());
  async function evaluate(expression: string, returnByValue = true) {
    const { result, exceptionDetails } = await call("Runtime.evaluate", {
      expression,
      returnByValue,
      awaitPromise: true,
    });
    if (exceptionDetails) throw new Error(`The page failed: ${result.description ?? result.value}`);
    return result;
  }
  return {
    async upload(url, path) {
      await call("Page.navigate", { url });
      await until(async () => (await evaluate("window.ready?.() && !window.chosenAt")).value, {
        what: url,
        interval: 100,
      });
      const { objectId } = await evaluate("input", false);
      await call("DOM.setFileInputFiles", { objectId, files: [path] });
      return (await evaluate("outcome")).value;
    },
  };
}

/** Resolves to the DevTools address of the browser's one tab. */
async function launch(): Promise<string> {
  const flags = [
    "--headless",
    "--no-sandbox",
    "--remote-debugging-port=0",
    `--user-data-dir=${await tempDir()}`,
  ];
  const browser = startChild(await findOrInstall("chromium"), [...QUIET, ...flags, "about:blank"]);
  defer(browser.stop);
  const [, host] = await until(() => /listening on ws:\/\/([^/]+)\//.exec(browser.stderr()), {
    timeout: 90_000,
    what: "Chromium",
  });
  const tab = await until(async () => {
    const targets = await (await fetch(`http://${host}/json/list`)).json();
    return targets.find(({ type }) => type === "page");
  });
  return tab.webSocketDebuggerUrl;
}

async function connect(url: string) {
  const socket = new WebSocket(url);
  const replies = new EventEmitter();
  let lastId = 0;
  socket.addEventListener("message", ({ data }) => {
    const reply = JSON.parse(data);
    replies.emit(`${reply.id}`, reply);
  });
  await once(socket, "open");
  return async (method: string, params: object) => {
    const id = ++lastId;
    socket.send(JSON.stringify({ id, method, params }));
    const [{ result, error }] = await once(replies, `${id}`, { signal: AbortSignal.timeout(600_000) });
    if (error) throw new Error(`${method}: ${error.message}`);
    return result;
  };
}
