// Writes the tarball of partway-sdk into the project's root, and prints its name.
import { execFileSync, execSync } from "node:child_process";
import { copyFileSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { build } from "esbuild";

const ENTRY_POINTS = ["./client", "./uploader", "./field", "./react", "./backend"];

const pick = (object, keys) =>
  Object.fromEntries(Object.entries(object).filter(([key]) => keys.includes(key)));

/** The names of the packages that these modules import, directly or through one another. */
async function packagesImportedBy(modules) {
  const { metafile } = await build({
    entryPoints: modules,
    bundle: true,
    packages: "external",
    format: "esm",
    metafile: true,
    outdir: "unwritten",
    write: false,
  });
  return Object.values(metafile.inputs)
    .flatMap(({ imports }) => imports.filter(({ external }) => external))
    .map(({ path }) => /^(@[^/]+\/)?[^/]+/.exec(path)[0]);
}

/** Versions and paths come from the main package, so the two cannot drift apart. */
async function manifestFor(folder) {
  const main = JSON.parse(readFileSync("package.json", "utf8"));
  const exports = pick(main.exports, ENTRY_POINTS);
  const imported = await packagesImportedBy(Object.values(exports).map((each) => join(folder, each.default)));
  return {
    name: "partway-sdk",
    description: "Client, upload field, React hooks and backend helpers for the Partway upload gateway",
    ...pick(main, ["version", "license", "type", "engines", "browser"]),
    exports: { ...exports, "./package.json": "./package.json" },
    // Importing this module defines the element. Bundlers may drop any other whose exports go unused.
    sideEffects: [exports["./uploader"].default],
    dependencies: pick(main.dependencies, imported),
    peerDependencies: pick(main.peerDependencies, imported),
    peerDependenciesMeta: pick(main.peerDependenciesMeta, imported),
  };
}

process.chdir(join(import.meta.dirname, ".."));
const folder = mkdtempSync(join(tmpdir(), "partway-sdk-"));
try {
  // tsc emits only what the entry points reach, which leaves the server out.
  const tsc = ["node_modules/typescript/bin/tsc", "--project", "sdk", "--outDir", join(folder, "dist")];
  execFileSync(process.execPath, tsc, { stdio: ["ignore", 2, 2] });
  writeFileSync(join(folder, "package.json"), `${JSON.stringify(await manifestFor(folder), null, 2)}\n`);
  copyFileSync("sdk/README.md", join(folder, "README.md"));
  copyFileSync("LICENSE", join(folder, "LICENSE"));
  const [{ filename }] = JSON.parse(execSync("npm pack --json --loglevel=error", { cwd: folder }));
  copyFileSync(join(folder, filename), filename);
  console.log(filename);
} finally {
  rmSync(folder, { recursive: true, force: true });
}
