// `npm run bench:failover [-- --mib 1024]`: one file through a balancer to two nodes; the serving one is ended half-way.
import { parseArgs } from "node:util";
import { MiB } from "../test/support/bytes.ts";
import { runDeferred } from "../test/support/cleanup.ts";
import { failover } from "./speed/failover.ts";
import { makeFile } from "./speed/files.ts";
import { inTurns, render } from "./speed/results.ts";
import { scoped } from "./speed/rig.ts";
import { startServices } from "./support/services.ts";

process.env.AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED = "true";
const { mib } = parseArgs({ options: { mib: { type: "string", default: "1024" } } }).values;
if (!(Number(mib) >= 64)) throw new Error("--mib takes a number, 64 or more.");

try {
  const { redisUrl, s3, setting } = await startServices(process.env);
  const file = await makeFile(Number(mib) * MiB);
  console.log(`${setting}\n`);
  const runners = ([undefined, "SIGKILL", "SIGTERM"] as const).map((signal) => ({
    name: signal ?? "undisturbed",
    run: () => scoped(() => failover(signal, file, s3, redisUrl)),
  }));
  console.log(
    render({ title: `${mib} MiB through two nodes`, samples: await inTurns(1, runners), checks: [] }),
  );
  console.log("In each run the SHA-256 matched, and no segment or multipart upload was left.");
} finally {
  await runDeferred();
}
