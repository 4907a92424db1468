import { mkdtemp, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { type Child, startChild } from "../child.ts";
import { reservePorts } from "../ports.ts";
import { findOrInstall } from "../tools.ts";
import { until } from "../until.ts";
import type { RedisService } from "./service.ts";

export interface LocalRedis extends RedisService {
  port: number;
  /** SIGKILL. What was written survives only with `--appendonly yes`. */
  kill(): Promise<void>;
  /** Kills the server if it runs, and starts it again on the same port and folder. */
  restart(): Promise<void>;
}

/** Starts a `redis-server` on loopback. `args` are added to its command line. */
export async function startLocalRedis(args: string[] = []): Promise<LocalRedis> {
  const program = await findOrInstall("redis-server");
  const dir = await mkdtemp(join(tmpdir(), "partway-redis-"));
  const { port, release } = await reservePorts();

  async function launch(): Promise<Child> {
    const child = startChild(program, [
      "--bind",
      "127.0.0.1",
      "--port",
      `${port}`,
      "--dir",
      dir,
      "--save",
      "",
      ...args,
    ]);
    await until(() => {
      if (!child.running())
        throw new Error(`redis-server did not start:\n${child.stdout()}${child.stderr()}`);
      return child.stdout().includes("Ready to accept connections");
    });
    return child;
  }

  let server = await launch();
  return {
    url: `redis://127.0.0.1:${port}`,
    port,
    kill: () => server.stop(),
    async restart() {
      await server.stop();
      server = await launch();
    },
    async stop() {
      await server.stop();
      release();
      await rm(dir, { recursive: true, force: true });
    },
  };
}
