import type { Bucket } from "../../infra/services/bucket.ts";
import { startLocalRedis } from "../../infra/services/redis.ts";
import { newFile, Sender } from "../cluster/sender.ts";
import { MiB, seededBytes, sha256 } from "../support/bytes.ts";
import { defer } from "../support/cleanup.ts";
import { tcpProxy } from "../support/tcp-proxy.ts";
import { startNode } from "./fleet.ts";

const LONGEST_ANSWER = 2000;

/** Times how long node B takes to answer a resume, for each way in which node A can go silent mid-part. */
export async function takeover(bucket: Bucket) {
  const redis = await startLocalRedis();
  defer(redis.stop);
  const env = { ...bucket.env, PARTWAY_REDIS_URL: redis.url, PARTWAY_METRICS_PORT: "0" };
  const [a, b] = await Promise.all([startNode(env), startNode(env)]);
  const network = await tcpProxy(a.url);
  const silences = {
    "the connection to A is half-open": () => network.stall(),
    "A is frozen": () => a.kill("SIGSTOP"),
    "A is killed": () => a.stop(),
  };

  const figures: Record<string, number> = {};
  const broken: string[] = [];
  for (const [name, silence] of Object.entries(silences)) {
    const file = newFile(seededBytes(12 * MiB, name));
    await (await Sender.open(network, file)).sendTo(11 * MiB);
    await silence();
    const start = performance.now();
    const resumed = await Sender.open(b, file);
    const took = Math.round(performance.now() - start);
    figures[`ms until B answers, when ${name}`] = took;
    if (took > LONGEST_ANSWER) broken.push(`B took ${took} ms to answer when ${name}.`);
    const { key } = await resumed.finish();
    if (sha256(await bucket.read(key)) !== sha256(file.bytes)) broken.push(`The file differs when ${name}.`);
    a.kill("SIGCONT");
  }
  return { figures, broken };
}
