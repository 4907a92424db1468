import { existsSync } from "node:fs";
import { mkdir, mkdtemp, rename, rm } from "node:fs/promises";
import { dirname, join } from "node:path";
import { fileURLToPath } from "node:url";
import { run } from "./child.ts";
import { cacheFolder } from "./tools.ts";

export const RELEASES = {
  "0.1.0": "f20766c9ad4ce70cd7de4d422b5efcf1e3d4debf",
  "0.2.0": "9238231fbee61070c4646b335ea23d0b71c6e12c",
};

/** The last release, whose users and stored data today's code must keep working. */
const RELEASE_COMMIT = RELEASES["0.2.0"];

const REPOSITORY = fileURLToPath(new URL("..", import.meta.url));

/**
 * Builds the release from git history, and returns the folder of the built package. It is installed from its own
 * lockfile, because a dependency's version can change what goes over the wire or into Redis. The build is cached.
 */
export async function buildRelease(repository = REPOSITORY, env = process.env): Promise<string> {
  const folder = cacheFolder(`release-${RELEASE_COMMIT}-${process.platform}-${process.arch}`, env);
  if (existsSync(folder)) return folder;
  await requireHistory(repository);

  console.error(`Building the release, ${RELEASE_COMMIT.slice(0, 7)}, into ${folder}`);
  await mkdir(dirname(folder), { recursive: true });
  // The folder gets its final name last, so an interrupted build is never taken for a whole one.
  const cwd = await mkdtemp(`${folder}.partial-`);
  try {
    const archive = join(cwd, "sources.tar");
    await run("git", ["archive", "--output", archive, RELEASE_COMMIT], { cwd: repository });
    await run("tar", ["-xf", archive], { cwd });
    await rm(archive);
    const flags = ["--prefix", cwd, "--ignore-scripts", "--prefer-offline", "--no-audit", "--no-fund"];
    await run("npm", ["ci", "--include=dev", ...flags], { cwd });
    await run(process.execPath, ["scripts/build.js"], { cwd });
    await rename(cwd, folder).catch((error) => {
      // Another run may have finished the same build first.
      if (!existsSync(folder)) throw error;
    });
  } finally {
    await rm(cwd, { recursive: true, force: true });
  }
  return folder;
}

async function requireHistory(cwd: string): Promise<void> {
  await run("git", ["cat-file", "-e", `${RELEASE_COMMIT}^{commit}`], { cwd }).catch((cause) => {
    throw new Error(
      `The released commit ${RELEASE_COMMIT} is not in this copy's git history. ` +
        "In a shallow clone, fetch it with: git fetch --unshallow. Without a history, use git clone.",
      { cause },
    );
  });
}
