import { once } from "node:events";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import type { Registry } from "prom-client";
import type { Log } from "../../base/log.ts";

export interface MetricsServer {
  close(): void;
}

/** Serves `/metrics` on a port of its own, so that no route to the gateway can expose it. */
export async function serveMetrics(
  registry: Registry,
  { host, port, log }: { host: string; port: number; log: Log },
): Promise<MetricsServer> {
  const server = createServer(({ url = "" }, response) => {
    if (url.split("?")[0] !== "/metrics") return void response.writeHead(404).end("Try /metrics.\n");
    registry.metrics().then(
      (text) => response.writeHead(200, { "content-type": registry.contentType }).end(text),
      (err: unknown) => {
        log.error({ err }, "cannot collect the metrics");
        response.writeHead(500).end();
      },
    );
  });
  await once(server.listen(port, host), "listening").catch((cause: NodeJS.ErrnoException) => {
    const remedy = "Check PARTWAY_HOST, or choose another PARTWAY_METRICS_PORT.";
    throw new Error(`Cannot serve metrics on ${host}:${port} (${cause.code}). ${remedy}`, { cause });
  });
  server.on("error", (err) => log.warn({ err }, "cannot accept a connection for metrics"));
  log.info({ port: (server.address() as AddressInfo).port }, "serving metrics");
  return { close: () => server.close().closeAllConnections() };
}
