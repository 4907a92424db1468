import { type IncomingMessage, type Server, type ServerResponse, validateHeaderValue } from "node:http";

interface Writers {
  writeInformation?(status: number, headers: Record<string, string>): void;
  _writeRaw(text: string, encoding: "latin1"): void;
}

/** Sends a 1xx response ahead of the final one. Only a client that speaks HTTP/1.1 is sent one. */
export function sendInterim(
  response: ServerResponse,
  status: number,
  reason: string,
  headers: Record<string, string>,
): void {
  if (response.req.httpVersion !== "1.1" || response.headersSent) return;
  const writers = response as ServerResponse & Writers;
  if (writers.writeInformation) {
    writers.writeInformation(status, headers);
    return;
  }
  // Older versions of Node have no public way. Their own interim responses go through this method, which
  // waits for earlier responses on the connection but checks nothing.
  for (const [name, value] of Object.entries(headers)) validateHeaderValue(name, value);
  const lines = Object.entries(headers).map(([name, value]) => `${name}: ${value}\r\n`);
  writers._writeRaw(`HTTP/1.1 ${status} ${reason}\r\n${lines.join("")}\r\n`, "latin1");
}

/**
 * Holds back "100 Continue" until the request's handler starts to read the body, so that a client which waits
 * for permission sends no bytes to a request that is refused. Other requests get Node's usual treatment.
 */
export function continueWhenRead(server: Server, applies: (request: IncomingMessage) => boolean): void {
  // Only one listener may pass a request on, so this one gives way to any other, whether earlier or later.
  if (server.listenerCount("checkContinue") > 0) return;
  server.on("checkContinue", (request, response) => {
    if (server.listenerCount("checkContinue") > 1) return;
    if (applies(request) && !hangsOnRefusal(request))
      request.once("resume", () => response.headersSent || response.writeContinue());
    else response.writeContinue();
    server.emit("request", request, response);
  });
}

/** Java 17's HttpClient waits for ever if a response with a body comes in place of "100 Continue". */
function hangsOnRefusal({ headers }: IncomingMessage): boolean {
  return headers["user-agent"]?.startsWith("Java-http-client/") ?? false;
}
