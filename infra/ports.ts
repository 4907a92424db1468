import { randomInt } from "node:crypto";
import { createServer, type Server } from "node:net";

// Below the ranges from which Linux and macOS pick ports, so no outgoing connection can take one of these.
const FIRST_PORT = 20_000;
const BLOCK_SIZE = 24;
const BLOCKS = 400;

export interface Ports {
  /** The first of the consecutive ports. */
  port: number;
  release(): void;
}

/**
 * Reserves consecutive loopback ports for a server that cannot pick its own, or must come back on the same one.
 * Listening on a block's first port is the lock on the block, so suites that run at once never share one.
 */
export async function reservePorts(count = 1): Promise<Ports> {
  if (count >= BLOCK_SIZE) throw new RangeError(`At most ${BLOCK_SIZE - 1} ports can be reserved together.`);
  const start = randomInt(BLOCKS);
  for (let step = 0; step < BLOCKS; step++) {
    const base = FIRST_PORT + ((start + step) % BLOCKS) * BLOCK_SIZE;
    const lock = await tryListen(base);
    if (!lock) continue;
    if (await areFree(base + 1, count)) return { port: base + 1, release: () => void lock.close() };
    lock.close();
  }
  throw new Error(`No ${count} free ports from ${FIRST_PORT} up. Stop the servers that hold them.`);
}

/** Listens on loopback and returns the port; 0 lets the system pick. */
export function listen(server: Server, port = 0): Promise<number> {
  return new Promise((resolve, reject) => {
    server.once("error", reject).listen(port, "127.0.0.1", () => {
      server.off("error", reject);
      resolve((server.address() as { port: number }).port);
    });
  });
}

async function areFree(first: number, count: number): Promise<boolean> {
  for (let port = first; port < first + count; port++) {
    const server = await tryListen(port);
    if (!server) return false;
    await new Promise((resolve) => server.close(resolve));
  }
  return true;
}

function tryListen(port: number): Promise<Server | undefined> {
  const server = createServer((socket) => socket.destroy()).unref();
  return listen(server, port).then(
    () => server,
    () => undefined,
  );
}
