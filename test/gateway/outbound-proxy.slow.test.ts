import { readFile } from "node:fs/promises";
import { createServer, request as forward } from "node:http";
import { connect } from "node:net";
import { pipeline } from "node:stream";
import { createServer as createTlsServer } from "node:tls";
import { exportJWK, generateKeyPair, SignJWT } from "jose";
import { expect, test } from "vitest";
import { listen } from "../../infra/ports.ts";
import { createCertificate } from "../../infra/services/redis-group.ts";
import { startBackend } from "../jobs/backend.ts";
import { clientOf } from "../ops/clients.ts";
import { MiB, seededBytes, sha256 } from "../support/bytes.ts";
import { defer } from "../support/cleanup.ts";
import { answering } from "../support/http-server.ts";
import { spawnGateway } from "../support/processes.ts";
import { s3Bucket } from "../support/services.ts";
import { tempDir } from "../support/temp.ts";
import { until } from "../support/until.ts";

const splice = (near, port) => pipeline(near, connect(Number(port), "127.0.0.1"), near, () => {});

/** A forward proxy that asks for a login, and reaches only loopback. `ports` are those that it was asked for. */
async function startProxy() {
  const ports = new Set<string>();
  const admits = ({ headers }, port) =>
    headers["proxy-authorization"] === `Basic ${btoa("me:p@ss")}` && ports.add(port);
  const server = createServer((request, response) => {
    const { port, pathname, search } = new URL(request.url);
    if (!admits(request, port)) return response.writeHead(407).end();
    const { method, headers } = request;
    const onward = forward({ host: "127.0.0.1", port, path: pathname + search, method, headers }, (reply) =>
      reply.pipe(response.writeHead(reply.statusCode, reply.headers)),
    );
    request.pipe(onward.on("error", () => response.destroy()));
  }).on("connect", (request, socket) => {
    const port = request.url.split(":")[1];
    if (!admits(request, port)) return socket.end("HTTP/1.1 407 Login\r\n\r\n");
    socket.write("HTTP/1.1 200 OK\r\n\r\n");
    splice(socket, port);
  });
  defer(() => server.close().closeAllConnections());
  return { url: `http://me:p%40ss@127.0.0.1:${await listen(server)}`, ports };
}

async function behindTls(url: string, pemFile: string) {
  const pem = await readFile(pemFile);
  const server = createTlsServer({ cert: pem, key: pem }, (socket) => splice(socket, new URL(url).port));
  defer(() => server.close());
  return `https://127.0.0.1:${await listen(server)}`;
}

test.each(["https", "http"])(
  "S3, the JWKS and webhooks go through the proxy over %s, and NO_PROXY is obeyed",
  async (scheme) => {
    const [proxy, bucket, backend] = [await startProxy(), await s3Bucket(), await startBackend()];
    const pemFile = await createCertificate(await tempDir());
    const { publicKey, privateKey } = await generateKeyPair("ES256");
    const keys = JSON.stringify({ keys: [await exportJWK(publicKey)] });
    const jwks = await answering((_, response) => response.end(keys));
    const hook = await answering((_, response) => response.end());
    const urls = await Promise.all(
      [bucket.endpoint, jwks, backend.url].map((url) => (scheme === "https" ? behindTls(url, pemFile) : url)),
    );
    const gateway = await spawnGateway({
      ...bucket.env,
      NODE_USE_ENV_PROXY: "1",
      NODE_EXTRA_CA_CERTS: pemFile,
      http_proxy: proxy.url,
      https_proxy: proxy.url,
      no_proxy: new URL(hook).host,
      PARTWAY_S3_ENDPOINT: urls[0],
      PARTWAY_JWKS_URL: urls[1],
      PARTWAY_JWT_AUDIENCE: "uploads",
      PARTWAY_WEBHOOK_URL: urls[2],
      PARTWAY_START_HOOK_URL: hook,
      PARTWAY_WEBHOOK_SECRET: backend.secret,
    });
    const token = await new SignJWT({ sub: "me", aud: "uploads" })
      .setProtectedHeader({ alg: "ES256" })
      .setExpirationTime("1h")
      .sign(privateKey);
    const bytes = seededBytes(9 * MiB);
    const { key } = await clientOf(gateway.url, token).upload(new Blob([bytes]), { name: "a" }).done;
    await until(() => backend.calls.length > 0);
    expect(sha256(await bucket.read(key))).toBe(sha256(bytes));
    expect(proxy.ports).toEqual(new Set(urls.map((url) => new URL(url).port)));
  },
);
