// Runs an image's files as a container engine would, and checks what the image promises. build.sh calls it.
import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { existsSync } from "node:fs";
import { readFile } from "node:fs/promises";
import { join } from "node:path";
import { defer, runDeferred } from "../../test/support/cleanup.ts";
import { type Child, startChild } from "../child.ts";
import { whenListening } from "../partway.ts";
import { createBucket } from "../services/bucket.ts";
import { redisSource, s3Source } from "../services/sources.ts";
import { until } from "../until.ts";

interface ImageConfig {
  User: string;
  Env: string[];
  Entrypoint: string[];
  Cmd: string[];
  WorkingDir: string;
}

/** A read-only root, a /tmp of its own, and the command as process 1. The network is this machine's. */
const CONTAIN = `
root=$1 user=$2 dir=$3; shift 3
mount --bind "$root" "$root" && mount -o remount,bind,ro "$root"
mount -t tmpfs scratch "$root/tmp" && mount -t proc proc "$root/proc" && mount --rbind /dev "$root/dev"
exec chroot --userspec "$user" "$root" env -i -C "$dir" "$@"`;

process.env.AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED = "true";
const [root = "", inspected = ""] = process.argv.slice(2);
const config: ImageConfig = JSON.parse(await readFile(inspected, "utf8")).OCIv1.config;

function contain(command: string[], env: Record<string, string> = {}): Child {
  const variables = [...config.Env, ...Object.entries(env).map((pair) => pair.join("="))];
  const shell = ["sh", "-ec", CONTAIN, "sh", root, config.User, config.WorkingDir, ...variables, ...command];
  const child = startChild("unshare", ["--mount", "--pid", "--fork", "--kill-child", ...shell]);
  defer(child.stop);
  return child;
}

async function output(command: string[], env?: Record<string, string>): Promise<string> {
  const child = contain(command, env);
  assert.equal((await child.exited).code, 0, child.stderr());
  return child.stdout().trim();
}

try {
  assert.notEqual(await output(["id", "-u"]), "0");
  await assert.rejects(output(["touch", "/data/file"]), /Read-only/);
  assert(!existsSync(join(root, "app/node_modules/typescript")), "a development dependency is in the image");
  console.log(`ok: Node ${await output(["node", "-v"])}, not root, read-only, no development dependencies`);

  const redis = await (await redisSource(process.env)).start();
  defer(redis.stop);
  const s3 = await (await s3Source(process.env)).start();
  defer(s3.stop);
  const bucket = await createBucket(s3);
  const secret = { PARTWAY_JWT_SECRET: randomBytes(32).toString("hex") };
  const settings = { PARTWAY_HOST: "127.0.0.1", PARTWAY_PORT: "0", PARTWAY_REDIS_URL: redis.url };
  const gateway = await whenListening(
    contain([...config.Entrypoint, ...config.Cmd], { ...bucket.env, ...secret, ...settings }),
  );

  const script = await readFile("helm/partway/files/upload-test.js", "utf8");
  const client = { ...secret, PARTWAY_URL: gateway.url, FILE_SIZE: "9000000" };
  console.log(`ok: ${await output(["node", "--input-type=module", "--eval", script], client)}`);

  const token = await output(["partway", "token", "--sub", "me"], secret);
  const film = "ffmpeg -v error -f lavfi -i testsrc=d=1 /tmp/a.mp4 && partway upload /tmp/a.mp4 --json";
  const env = { PARTWAY_URL: gateway.url, PARTWAY_TOKEN: token };
  const { id } = JSON.parse(await output(["sh", "-c", film], env));
  const headers = { authorization: `Bearer ${token}` };
  await until(async () => (await fetch(`${gateway.url}/v1/uploads/${id}/thumbnail`, { headers })).ok, {
    interval: 200,
  });
  console.log("ok: ffmpeg and sharp made a video's thumbnail");

  const first = await readFile(`/proc/${gateway.pid}/task/${gateway.pid}/children`, "utf8");
  process.kill(Number(first), "SIGTERM");
  assert.deepEqual(await gateway.exited, { code: 0, signal: null });
  assert(gateway.logs().some(({ msg }) => msg === "draining"));
  console.log("ok: SIGTERM to process 1 drained the gateway, which exited with 0");
} finally {
  await runDeferred();
}
