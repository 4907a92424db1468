import { createServer } from "node:http";
import { inspect } from "node:util";
import { exportJWK, exportSPKI, generateKeyPair, SignJWT, UnsecuredJWT } from "jose";
import { describe, expect, test } from "vitest";
import { listen } from "../../infra/ports.ts";
import { authenticateByApp } from "../../src/access/authenticate.ts";
import { createLinkVerifier } from "../../src/access/link-tokens.ts";
import { createVerifier } from "../../src/access/tokens.ts";
import { tokenCommand } from "../../src/cli/token.ts";
import { PartwayError } from "../../src/protocol/errors.ts";
import { defer } from "../support/cleanup.ts";

const SECRET = "a-secret-of-thirty-two-characters";
const verify = createVerifier({ secrets: ["the-next-secret", SECRET] });
const inSeconds = (seconds) => Math.floor(Date.now() / 1000) + seconds;

function sign(claims = {}, key = Buffer.from(SECRET), header = { alg: "HS256" }) {
  return new SignJWT({ sub: "ann", exp: inSeconds(600), ...claims }).setProtectedHeader(header).sign(key);
}

describe("a token", () => {
  test("gives its owner and grant, signed with any of the secrets", async () => {
    const exp = inSeconds(600);
    const partway = { maxFileSize: "10MB", dailyBytes: 5, types: ["Image/*"], prefix: "a/", meta: { n: 1 } };
    expect(await verify(await sign({ exp, partway, nbf: inSeconds(30) }))).toEqual({
      owner: "ann",
      admin: false,
      expiresAt: exp * 1000,
      grant: { ...partway, maxFileSize: 10_000_000, types: ["image/*"] },
    });
  });

  test.each([
    ["admin", true],
    ["read admin", true],
    ["partway:admin", true],
    [["admin"], true],
    ["administrator not:admin", false],
  ])("with the scope %j is admin: %s", async (scope, admin) => {
    expect(await verify(await sign({ scope }))).toMatchObject({ admin });
  });

  test.each([
    [{ sub: undefined }, "sub"],
    [{ sub: "" }, "sub"],
    [{ sub: 7 }, "sub"],
    [{ sub: "a\ud800" }, "sub"],
    [{ exp: undefined }, "exp"],
    [{ exp: Date.now() }, "milliseconds"],
    [{ nbf: inSeconds(3600) }, "nbf"],
    [{ partway: "10MB" }, "partway"],
    [{ partway: { maxFilesize: 1 } }, "maxFilesize"],
    [{ partway: { maxFileSize: "big" } }, "maxFileSize"],
    [{ partway: { maxFileSize: null } }, "maxFileSize"],
    [{ partway: { dailyBytes: -1 } }, "dailyBytes"],
    [{ partway: { maxActive: "2" } }, "maxActive"],
    [{ partway: { types: [".png"] } }, "types"],
    [{ partway: { prefix: "../" } }, "prefix"],
    [{ partway: { prefix: "" } }, "prefix"],
    [{ partway: { prefix: "users/{ownr}" } }, "prefix"],
    [{ partway: { meta: [] } }, "meta"],
  ])("with %j is refused, naming the claim", async (claims, name) => {
    const refusal = { code: "unauthorized", message: expect.stringContaining(name) };
    await expect(verify(await sign(claims))).rejects.toMatchObject(refusal);
  });

  test("that is forged, malformed or expired is refused without being quoted", async () => {
    for (const [token, code] of [
      [await sign({}, Buffer.from("another secret")), "unauthorized"],
      [await sign({ exp: 1 }, Buffer.from("another secret")), "unauthorized"],
      [await sign({}, Buffer.from(SECRET), { alg: "HS512" }), "unauthorized"],
      [new UnsecuredJWT({ sub: "ann", exp: inSeconds(600) }).encode(), "unauthorized"],
      ["one.two.three", "unauthorized"],
      [{ length: 1 }, "unauthorized"],
      [await sign({ exp: inSeconds(-1) }), "token_expired"],
      [await sign({ exp: inSeconds(-3600) }), "token_expired"],
    ]) {
      const error = await verify(token).catch((reason) => reason);
      expect(error.code).toBe(code);
      expect(inspect(error, { depth: 9 })).not.toContain(token);
    }
  });

  test("must name the issuer and audience, once they are set", async () => {
    const strict = createVerifier({ secrets: [SECRET], issuer: "app", audience: "partway" });
    await expect(strict(await sign({ iss: "app", aud: ["x", "partway"] }))).resolves.toBeDefined();
    await expect(strict(await sign({ iss: "app" }))).rejects.toThrow('"aud"');
    await expect(strict(await sign({ iss: "other", aud: "partway" }))).rejects.toThrow('"iss"');
  });
});

test("a link whose exp is in milliseconds is refused", async () => {
  const token = await sign({ sub: undefined, exp: Date.now(), partway: { file: "a" } });
  await expect(createLinkVerifier({ secrets: [SECRET] })({ token })).rejects.toThrow("milliseconds");
});

test("a JWKS verifies its own keys only, is fetched once, and being down is retryable", async () => {
  const { publicKey, privateKey } = await generateKeyPair("ES256");
  const keys = [{ ...(await exportJWK(publicKey)), kid: "one" }];
  let status = 500;
  const server = createServer((_request, response) =>
    response.writeHead(status).end(JSON.stringify({ keys })),
  );
  defer(() => void server.close());
  const jwksUrl = `http://127.0.0.1:${await listen(server)}`;
  const both = createVerifier({ secrets: [SECRET], jwksUrl });
  const token = await sign({}, privateKey, { alg: "ES256", kid: "one" });

  await expect(both(token)).rejects.toMatchObject({ code: "unavailable", retryable: true });
  await expect(both(await sign())).resolves.toMatchObject({ owner: "ann" });
  status = 200;
  await expect(both(token)).resolves.toMatchObject({ owner: "ann" });
  for (const forged of [
    await sign({}, Buffer.from(await exportSPKI(publicKey)), { alg: "HS256", kid: "one" }),
    await sign({}, (await generateKeyPair("ES256")).privateKey, { alg: "ES256", kid: "one" }),
    await sign({}, privateKey, { alg: "ES256", kid: "two" }),
  ]) {
    await expect(both(forged)).rejects.toMatchObject({ code: "unauthorized" });
  }
  const scoped = (scope) => sign({ scope }, privateKey, { alg: "ES256", kid: "one" });
  const renamed = createVerifier({ jwksUrl, adminScope: "files.manage" });
  await expect(renamed(await scoped("read files.manage"))).resolves.toMatchObject({ admin: true });
  await expect(renamed(await scoped("admin partway:admin"))).resolves.toMatchObject({ admin: false });
  status = 500;
  await expect(both(token)).resolves.toMatchObject({ owner: "ann" });
  await expect(verify(token)).rejects.toThrow("must be signed with HS256");
});

describe("an app's own function", () => {
  const ask = (identify) => authenticateByApp(identify)({ token: "s3cret", request: {} });

  test("names the owner and grant", async () => {
    const caller = await ask(() => ({ owner: "ann", grant: { maxFileSize: "1KiB" } }));
    expect(caller).toEqual({ owner: "ann", grant: { maxFileSize: 1024 } });
  });

  test.for(["prefix", "store", "confirmWithin", "read"])("cannot lose a grant's %s to undefined", (field) =>
    expect(ask(() => ({ owner: "ann", grant: { [field]: undefined } }))).rejects.toThrow(
      `"${field}" is undefined`,
    ),
  );

  test("refuses by returning nothing or throwing, and its error loses the token", async () => {
    await expect(ask(() => undefined)).rejects.toMatchObject({ code: "unauthorized" });
    await expect(ask(() => Promise.reject(new PartwayError("forbidden", "Pay first")))).rejects.toThrow(
      "Pay first",
    );
    const error = await ask(({ token }) =>
      Promise.reject(Object.assign(new Error(`bad ${token}`), { token })),
    ).catch((reason) => reason);
    expect(error).toMatchObject({ code: "unauthorized", cause: { message: "bad [token]" } });
    expect(inspect(error, { depth: 9 })).not.toContain("s3cret");
  });

  test.each([true, { id: 1 }, { owner: "ann", admin: "no" }, { owner: "ann", grants: {} }])(
    "lets nobody in by returning %j",
    (verdict) => expect(ask(() => verdict)).rejects.toThrow("authenticate must return"),
  );
});

describe("partway token", () => {
  async function run(flags, env = { PARTWAY_JWT_SECRET: `${SECRET}, older` }) {
    let output = "";
    const writeOut = (text) => {
      output += text;
    };
    const command = tokenCommand(env)
      .exitOverride()
      .configureOutput({ writeOut, writeErr() {} });
    await command.parseAsync(flags.split(" "), { from: "user" });
    return output.trim();
  }

  test("prints a token that the gateway accepts", async () => {
    const env = { PARTWAY_JWT_SECRET: `${SECRET},older`, PARTWAY_JWT_ISSUER: "i", PARTWAY_JWT_AUDIENCE: "a" };
    const token = await run(
      '--sub ann --admin --ttl 2d --max-file-size 1MB --types a/b,c/* --max-active 2 --meta {"n":1}',
      env,
    );
    const caller = await createVerifier({ secrets: [SECRET], issuer: "i", audience: "a" })(token);
    expect(caller).toMatchObject({ owner: "ann", admin: true });
    expect(caller.grant).toEqual({ maxFileSize: 1e6, types: ["a/b", "c/*"], maxActive: 2, meta: { n: 1 } });
    expect(Math.round((caller.expiresAt - Date.now()) / 3_600_000)).toBe(48);
  });

  test("makes a drop link's token", async () => {
    expect((await verify(await run("--sub inbox --no-read"))).grant).toEqual({ read: false });
  });

  test("says what is wrong instead of signing", async () => {
    await expect(run("--sub ann", {})).rejects.toThrow("set PARTWAY_JWT_SECRET");
    await expect(run("--sub ann", { PARTWAY_JWT_SECRET: "secret" })).rejects.toThrow("32 bytes");
    await expect(run("--sub ann --ttl 101y")).rejects.toThrow("100 years");
    await expect(run("--sub ann --ttl 60")).rejects.toThrow("such as 15m");
    await expect(run("--sub ann --daily-bytes lots")).rejects.toThrow("dailyBytes");
    // A shell variable that is not set gives an empty value.
    await expect(run("--sub ")).rejects.toThrow("owner");
    for (const flag of [
      "prefix",
      "store",
      "max-file-size",
      "max-active",
      "daily-bytes",
      "confirm-within",
      "meta",
    ]) {
      await expect(run(`--sub ann --${flag} `), flag).rejects.toThrow("error:");
    }
    expect((await verify(await run("--sub ann --types "))).grant).toEqual({ types: [] });
  });
});
