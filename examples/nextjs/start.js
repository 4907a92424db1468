// Packs the SDK, installs and builds the app, and runs it beside a gateway, with secrets that the two share.
import { execSync, spawn } from "node:child_process";
import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { existsSync, mkdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";

const {
  PORT = "3000",
  PARTWAY_PORT = "8080",
  PARTWAY_URL = `http://127.0.0.1:${PARTWAY_PORT}`,
} = process.env;
const { PARTWAY_URL: _onlyForTheApp, ...inherited } = process.env;

process.chdir(import.meta.dirname);
// They are made once, so that open pages and their links outlive a restart.
if (!existsSync("data/secrets.json")) {
  const secrets = {
    PARTWAY_JWT_SECRET: randomBytes(32).toString("hex"),
    PARTWAY_WEBHOOK_SECRET: `whsec_${randomBytes(32).toString("base64")}`,
  };
  mkdirSync("data", { recursive: true });
  writeFileSync("data/secrets.json", JSON.stringify(secrets), { mode: 0o600 });
}
const env = { ...inherited, ...JSON.parse(readFileSync("data/secrets.json")), NEXT_TELEMETRY_DISABLED: "1" };
const NEXT = "node_modules/next/dist/bin/next";

function prepare(command) {
  try {
    execSync(command, { env, stdio: "inherit" });
  } catch {
    // The command has said what went wrong.
    process.exit(1);
  }
}

function run(args, settings) {
  return spawn(process.execPath, args, { env: { ...env, ...settings }, stdio: "inherit" });
}

prepare("node ../../scripts/pack-sdk.js");
// npm would keep an older copy of the SDK that has the same version.
rmSync("node_modules/partway-sdk", { recursive: true, force: true });
prepare("npm install --include=dev --no-package-lock --ignore-scripts --no-audit --no-fund");
prepare(`node ${NEXT} build`);

const children = [
  run(["../../dist/cli/main.js", "serve"], {
    PARTWAY_PORT,
    PARTWAY_ALLOWED_ORIGINS: `http://127.0.0.1:${PORT},http://localhost:${PORT}`,
    PARTWAY_WEBHOOK_URL: `http://127.0.0.1:${PORT}/gallery/webhook`,
    PARTWAY_IMAGE_VARIANTS: "avatar=256x256:cover,tile=640x480:cover",
  }),
  run([NEXT, "start", "--hostname", "127.0.0.1", "--port", PORT], { PARTWAY_URL }),
];

function stop() {
  for (const child of children) child.kill();
}

process.on("SIGTERM", stop);
[process.exitCode] = await Promise.race(children.map((child) => once(child, "exit")));
stop();
