import { startBalancer } from "../../infra/balancer.ts";
import { startPartway } from "../../infra/partway.ts";
import { createBucket } from "../../infra/services/bucket.ts";
import type { S3Access } from "../../infra/services/service.ts";
import { until } from "../../infra/until.ts";
import { MiB, sha256OfStream } from "../../test/support/bytes.ts";
import { defer } from "../../test/support/cleanup.ts";
import { tempDir } from "../../test/support/temp.ts";
import { watchPeakMemory } from "../support/memory.ts";
import type { File } from "./files.ts";
import { startGateway } from "./servers.ts";

export const GAP = "ms until bytes flow";

/** More than a handshake and an open, so file bytes are flowing. */
const FLOWING = 16 * 1024;

/** One file through a balancer to two nodes. With a signal, the serving node gets it half-way. */
export async function failover(
  signal: NodeJS.Signals | undefined,
  file: File,
  s3: S3Access,
  redisUrl: string,
) {
  const store = await createBucket(s3);
  defer(store.remove);
  async function startNode() {
    const node = await startGateway(store, redisUrl);
    return { ...node, peakMemory: watchPeakMemory(node) };
  }
  const [a, b] = await Promise.all([startNode(), startNode()]);
  const balancer = await startBalancer([a.url, b.url]);
  defer(balancer.close);

  const start = performance.now();
  const command = startPartway(["upload", file.path, "--url", balancer.url, "--token", a.token, "--json"], {
    XDG_STATE_HOME: await tempDir(),
  });
  defer(command.stop);
  const reached = (url: string, bytes: number) =>
    until(() => !command.running() || balancer.bytesTo(url) > bytes, { interval: 2, timeout: 600_000 });

  let gap = 0;
  if (signal) {
    // Nearly a part past the middle, where a kill loses the most.
    await reached(a.url, file.size / 2 + 7 * MiB);
    a.peakMemory();
    a.kill(signal);
    const signalled = performance.now();
    await reached(b.url, FLOWING);
    gap = performance.now() - signalled;
  }
  if ((await command.exited).code !== 0) throw new Error(`The upload failed:\n${command.stderr()}`);
  const seconds = (performance.now() - start) / 1000;

  const { key } = JSON.parse(command.stdout());
  if ((await sha256OfStream(await store.stream(key))) !== file.sha256)
    throw new Error("The SHA-256 differs.");
  await until(async () => (await store.keys()).length === 1 && (await store.openMultiparts()).length === 0, {
    what: "every segment and multipart upload to be gone",
  });
  const inMiB = (bytes: number) => Math.round((bytes / MiB) * 10) / 10;
  return {
    "MiB/s": inMiB(file.size / seconds),
    [GAP]: signal ? Math.round(gap) : undefined,
    "MiB sent twice": inMiB(balancer.bytesTo() - file.size),
    "peak MiB, A": inMiB(a.peakMemory()),
    "peak MiB, B": inMiB(b.peakMemory()),
  };
}
