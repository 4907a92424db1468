// Installs the dependencies when node_modules does not hold what the lockfile names. It can import none of them.
import { spawnSync } from "node:child_process";
import { lstatSync, readFileSync } from "node:fs";
import { join } from "node:path";

function packagesIn(lockfile) {
  try {
    return JSON.parse(readFileSync(lockfile, "utf8")).packages;
  } catch {
    return {};
  }
}

function isCurrent() {
  // npm writes this record last, so an interrupted install does not count.
  const installed = packagesIn("node_modules/.package-lock.json");
  return Object.entries(packagesIn("package-lock.json")).every(
    ([path, wanted]) =>
      path === "" ||
      (installed[path] ? installed[path].version === wanted.version : wanted.optional || wanted.devOptional),
  );
}

process.chdir(join(import.meta.dirname, ".."));
// A linked node_modules belongs to another checkout, which an install here would change.
const linked = lstatSync("node_modules", { throwIfNoEntry: false })?.isSymbolicLink();
if (!linked && !isCurrent()) {
  console.error("Installing dependencies");
  // Every native dependency ships prebuilt, so no install script needs to run.
  const { status } = spawnSync(
    "npm ci --include=dev --ignore-scripts --no-dry-run --no-audit --no-fund --loglevel=error",
    {
      shell: true,
      stdio: ["ignore", 2, 2],
    },
  );
  process.exitCode = status ?? 1;
}
