import { createServer } from "node:http";
import Fastify from "fastify";
import { exportJWK, generateKeyPair, SignJWT } from "jose";
import { pino } from "pino";
import { expect, test } from "vitest";
import { listen } from "../../infra/ports.ts";
import partway from "../../src/index.ts";
import { defer } from "../support/cleanup.ts";
import { JWT_SECRET, startGateway, tokenFor } from "../support/gateway.ts";
import { tempDir } from "../support/temp.ts";
import { connect, contentOf, http, json, outcome } from "./callers.ts";

function recordedLog() {
  const lines = [];
  const logger = pino({ level: "debug" }, { write: (line) => lines.push(line) });
  return { logger, logged: () => lines.join("") };
}

test("an app's request log holds no download link and no token", async () => {
  const { logger, logged } = recordedLog();
  const app = Fastify({ loggerInstance: logger });
  defer(() => app.close());
  await app.register(partway, { dataDir: await tempDir(), jwtSecret: JWT_SECRET });
  const gateway = { url: await app.listen({ host: "127.0.0.1", port: 0 }) };
  const token = await tokenFor("ann");
  const link = await connect(gateway, undefined, { query: { token }, transports: ["polling"] });
  const { id } = await link.put("text");
  const { path } = await json(gateway, `POST /v1/uploads/${id}/links`, token);

  expect(await (await http(gateway, `GET /${path}&redirect`)).text()).toBe("text");
  for (const method of ["HEAD", "OPTIONS"]) expect((await http(gateway, `${method} /${path}`)).ok).toBe(true);
  expect(logged()).toContain(`${id}/content?link=hidden&redirect`);
  for (const signed of [path, token]) expect(logged()).not.toContain(signed.split(".").at(-1));
});

test("a gateway takes the tokens of a JWKS behind a login, which stays out of its log", async () => {
  const { publicKey, privateKey } = await generateKeyPair("ES256");
  const keys = JSON.stringify({ keys: [{ ...(await exportJWK(publicKey)), kid: "one" }] });
  let up = false;
  const provider = createServer(({ headers }, response) =>
    response.writeHead(up && headers.authorization === `Basic ${btoa("me:s3cret")}` ? 200 : 503).end(keys),
  );
  defer(() => void provider.close());
  const { logger, logged } = recordedLog();
  const jwksUrl = `http://me:s3cret@127.0.0.1:${await listen(provider)}/keys`;
  const gateway = await startGateway({ jwksUrl, jwtIssuer: "idp", jwtAudience: "uploads", logger });
  const sign = (claims = {}) =>
    new SignJWT({ sub: "ann", iss: "idp", aud: "uploads", ...claims })
      .setProtectedHeader({ alg: "ES256", kid: "one" })
      .setExpirationTime("1h")
      .sign(privateKey);
  const token = await sign();

  expect(await outcome(connect(gateway, token))).toBe("unavailable");
  expect((await http(gateway, "GET /v1/uploads", token)).status).toBe(503);
  up = true;
  const upload = await (await connect(gateway, token)).put("text");
  expect(`${await contentOf(gateway, upload, token)}`).toBe("text");
  expect((await http(gateway, `GET /v1/uploads/${upload.id}`, await sign({ sub: "bob" }))).status).toBe(404);
  for (const wrong of [sign({ aud: "billing" }), sign({ iss: "other" }), tokenFor("ann")]) {
    expect(await outcome(connect(gateway, await wrong))).toBe("unauthorized");
    expect((await http(gateway, "GET /v1/uploads", await wrong)).status).toBe(401);
  }
  expect(logged()).toContain("could not fetch the keys");
  expect(logged()).not.toContain("s3cret");
});
