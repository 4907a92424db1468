// Runs a gateway and the example backend side by side, with new secrets that the two share.
import { spawn } from "node:child_process";
import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { join } from "node:path";

const { PORT = "3000", PARTWAY_PORT = "8080" } = process.env;
const backend = `http://127.0.0.1:${PORT}`;
const env = {
  ...process.env,
  PARTWAY_JWT_SECRET: randomBytes(32).toString("hex"),
  PARTWAY_WEBHOOK_SECRET: `whsec_${randomBytes(32).toString("base64")}`,
};

function run(script, args, settings) {
  const options = { env: { ...env, ...settings }, stdio: "inherit" };
  return spawn(process.execPath, [join(import.meta.dirname, script), ...args], options);
}

const children = [
  run("../../dist/cli/main.js", ["serve"], {
    PARTWAY_PORT,
    PARTWAY_WEBHOOK_URL: `${backend}/webhook`,
    PARTWAY_ALLOWED_ORIGINS: `${backend},http://localhost:${PORT}`,
  }),
  run("server.js", [], { PORT, PARTWAY_URL: `http://127.0.0.1:${PARTWAY_PORT}` }),
];

function stop() {
  for (const child of children) child.kill();
}

process.on("SIGTERM", stop);
[process.exitCode] = await Promise.race(children.map((child) => once(child, "exit")));
stop();
