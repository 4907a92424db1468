import { expect } from "vitest";
import type { Env } from "../../infra/partway.ts";
import { seededBytes } from "../support/bytes.ts";
import { JWT_SECRET, tokenFor } from "../support/gateway.ts";
import { spawnGateway } from "../support/processes.ts";
import { checksum, connectWire } from "../support/wire.ts";
import { CLIENT_PARSERS, type ParserName } from "./raw.ts";

const ERROR_LEVEL = 50;

/** A gateway process to send bad input to as ann, on which bob is half way through an upload. */
export async function startTarget(parser: ParserName = "default", env: Env = {}) {
  const gateway = await spawnGateway({
    PARTWAY_JWT_SECRET: JWT_SECRET,
    PARTWAY_SOCKET_PARSER: parser,
    PARTWAY_CONNECTION_RATE: "0",
    PARTWAY_OPEN_RATE: "0",
    PARTWAY_THUMBNAILS: "false",
    ...env,
  });
  const claims = { audience: env.PARTWAY_JWT_AUDIENCE };
  const [token, bobsToken] = await Promise.all([tokenFor("ann", claims), tokenFor("bob", claims)]);
  const connect = (as = token) =>
    connectWire(gateway.url, { auth: { token: as }, parser: CLIENT_PARSERS[parser] });

  const file = seededBytes(1000);
  const bystander = { key: "the request key of bob", size: file.length };
  const bob = await connect(bobsToken);
  const { id } = (await bob.open(bystander)).upload;
  await bob.ask("chunk", { id, offset: 0, data: file.subarray(0, 400) });
  await bob.ask("pause", { id });

  /** The process lives and has met nothing unexpected, and bob's upload finishes from where it was. */
  async function expectUnharmed() {
    expect(gateway.stderr()).toBe("");
    expect(gateway.logs().filter(({ level }) => Number(level) >= ERROR_LEVEL || level === "error")).toEqual(
      [],
    );
    expect(await bob.open(bystander)).toMatchObject({ upload: { state: "uploading", offset: 400 } });
    await bob.ask("chunk", { id, offset: 400, data: file.subarray(400) });
    await bob.ask("finish", { id, crc32: checksum(file) });
    const headers = { authorization: `Bearer ${bobsToken}` };
    const content = await fetch(`${gateway.url}/v1/uploads/${id}/content`, { headers });
    expect(Buffer.from(await content.arrayBuffer())).toEqual(file);
  }

  return { ...gateway, parser, token, connect, bystander: { ...bystander, id }, expectUnharmed };
}

export type Target = Awaited<ReturnType<typeof startTarget>>;
