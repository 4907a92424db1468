import { dirname, join } from "node:path";
import express from "express";
import type { Page } from "playwright-core";
import { beforeAll } from "vitest";
import { launchChromium } from "../support/chromium.ts";
import { built } from "../support/services.ts";
import { CLIENT_EVENTS, require } from "./app.ts";

export const Published = require("socketio-file-upload");

const socketScript = (name) => join(dirname(require.resolve(`${name}/package.json`)), "dist/socket.io.js");
const SOCKET_SCRIPTS = {
  2: socketScript("socket.io-client-v2"),
  3: socketScript("socket.io-client-v3"),
  4: socketScript("socket.io-client"),
};

/** A page as socketio-file-upload's README has it, which notes its events in `log`. */
function html({ version = 4, script = "/siofu/client.js", url, socket = {}, options }) {
  return `<!doctype html><meta charset="utf-8"><link rel="icon" href="data:,">
<script src="/socket-${version}.js"></script><script src="${script}"></script>
<input type="file" id="input" multiple><input type="file" id="second"><button id="button">Upload</button>
<div id="zone" class="zone"><span id="inner">Drop here</span></div>
<script>
  var socket = io.connect(${JSON.stringify(url)} || location.origin, ${JSON.stringify(socket)});
  var siofu = new SocketIOFileUpload(socket, ${JSON.stringify(options)});
  var log = [];
  for (const type of ${JSON.stringify(CLIENT_EVENTS)}) siofu.addEventListener(type, (event) => {
    const { isTrusted, file, files, reader, ...fields } = event;
    if (file) fields.file = file.name ?? "a Blob";
    if (files) fields.files = [files.constructor.name, ...Array.from(files, (each) => each.name)];
    if (reader) fields.reader = [reader.constructor.name, reader.result?.byteLength ?? reader.result];
    log.push({ type, isEvent: event instanceof Event, ...fields });
  });
  function make(name, content = name) {
    if (typeof content === "number") content = Uint8Array.from({ length: content }, (_, at) => at % 251);
    return new File([content], name, { lastModified: 1500000000000 });
  }
  function drop(target, ...files) {
    const dataTransfer = new DataTransfer();
    for (const file of files) dataTransfer.items.add(file);
    target.dispatchEvent(new DragEvent("drop", { dataTransfer, bubbles: true, cancelable: true }));
  }
</script>`;
}

/** What the page's `make(name, size)` holds. */
export const patterned = (size) => Buffer.from(Uint8Array.from({ length: size }, (_, at) => at % 251));

/** Serves that page, with the settings in its URL, and the scripts that it may ask for. */
export function pages() {
  const router = express.Router();
  router.get("/", ({ query }, response) => response.send(html(JSON.parse(query.settings))));
  for (const [version, path] of Object.entries(SOCKET_SCRIPTS)) {
    router.get(`/socket-${version}.js`, (_request, response) =>
      response.sendFile(path, { dotfiles: "allow" }),
    );
  }
  return router;
}

/** One tab for a whole test file. The function that this returns loads the page in it. */
export function useTab() {
  let page: Page;
  let faults = [];
  beforeAll(async () => {
    const [browser] = await Promise.all([launchChromium(), built()]);
    page = await browser.newPage();
    page.on("pageerror", (error) => faults.push(error.message));
  });
  return async (site, settings = {}) => {
    await page.goto(`${site}/?settings=${encodeURIComponent(JSON.stringify(settings))}`);
    await page.waitForFunction("socket.connected", null, { polling: 5 });
    faults = [];
    const log = () => page.evaluate("log");
    const ended = async (count = 1) => {
      const endings = `log.filter(({ type }) => ["complete", "error", "cancel"].includes(type))`;
      await page.waitForFunction(`${endings}.length >= ${count}`, null, { polling: 5, timeout: 80_000 });
      return page.evaluate(endings);
    };
    return { page, log, ended, faults };
  };
}
