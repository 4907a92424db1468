import { startLocalRedis } from "../../infra/services/redis.ts";
import { askRedis, connectRedis } from "../../src/sessions/redis/connection.ts";
import { defer } from "./cleanup.ts";

/** A Redis of the test's own, which can lose what it has acknowledged. Stopped after the test. */
export async function lossyRedis() {
  const server = await startLocalRedis();
  defer(server.stop);
  async function command(name: string): Promise<void> {
    const redis = connectRedis(server.url);
    await askRedis(redis, () => redis.call(name)).finally(() => redis.disconnect());
  }
  return {
    url: server.url,
    kill: server.kill,
    snapshot: () => command("save"),
    /** Kills the server, and starts it from its last snapshot. */
    rollBack: server.restart,
    empty: () => command("flushall"),
  };
}
