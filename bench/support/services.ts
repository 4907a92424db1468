import { cpus, totalmem } from "node:os";
import { redisSource, s3Source } from "../../infra/services/sources.ts";
import { defer } from "../../test/support/cleanup.ts";

/** Starts Redis and S3 for a run, and describes them and the machine in a line. */
export async function startServices(env: NodeJS.ProcessEnv) {
  const sources = { redis: await redisSource(env), s3: await s3Source(env) };
  const redis = await sources.redis.start();
  defer(redis.stop);
  const s3 = await sources.s3.start();
  defer(s3.stop);
  const machine = `${cpus().length} cores of ${cpus()[0]?.model}, ${Math.round(totalmem() / 2 ** 30)} GiB`;
  const setting = [machine, `Node ${process.version}`, sources.redis.description, sources.s3.description];
  return { redisUrl: redis.url, s3, setting: setting.join("; ") };
}
