import { randomBytes } from "node:crypto";
import { createServer } from "node:http";
import { text } from "node:stream/consumers";
import { Webhook } from "standardwebhooks";
import { listen } from "../../infra/ports.ts";
import { defer } from "../support/cleanup.ts";

export const webhookSecret = () => `whsec_${randomBytes(32).toString("base64")}`;

/** A backend on loopback. `calls` holds the calls whose signatures were right; replace `answer` at will. */
export async function startBackend(answer = (response, _call) => void response.writeHead(204).end()) {
  const backend = { url: "", secret: webhookSecret(), calls: [], answer };
  const server = createServer(async (request, response) => {
    const { headers, url } = request;
    try {
      const body = new Webhook(backend.secret).verify(await text(request), headers);
      const call = { id: headers["webhook-id"], path: url, headers, body };
      backend.calls.push(call);
      backend.answer(response, call);
    } catch {
      response.writeHead(401).end();
    }
  });
  backend.url = `http://127.0.0.1:${await listen(server)}/hook`;
  defer(() => {
    server.close().closeAllConnections();
  });
  return backend;
}
