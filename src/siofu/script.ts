import { readFile } from "node:fs/promises";
import type { IncomingMessage, ServerResponse } from "node:http";

/** The folder of the built client script. This path reaches it from both src/ and dist/. */
const BUILT = new URL("../../dist/browser/siofu/", import.meta.url);

const SCRIPT = { file: "client.js", type: "text/javascript; charset=utf-8" };
const MAP = { file: "client.js.map", type: "application/json" };

/** Answers a request for the client script at `path`, or for its source map. False for any other. */
export function serveScript(path: string, request: IncomingMessage, response: ServerResponse): boolean {
  const asked = request.url?.replace(/\?.*/, "");
  const asset =
    asked === path ? SCRIPT : asked === path.slice(0, path.lastIndexOf("/") + 1) + MAP.file ? MAP : undefined;
  if (!asset) return false;
  const send = (status: number, type: string, body: Buffer | string): void => {
    // A handler that the app added later may have answered first.
    if (response.headersSent) return;
    response.writeHead(status, { "content-type": type, "x-content-type-options": "nosniff" }).end(body);
  };
  readFile(new URL(asset.file, BUILT)).then(
    (body) => send(200, asset.type, body),
    () => send(500, "text/plain", "The client script is missing. Keep partway out of the server's bundle."),
  );
  return true;
}
