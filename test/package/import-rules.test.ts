import { copyFile, mkdir, symlink, writeFile } from "node:fs/promises";
import { dirname, join, resolve } from "node:path";
import { expect, test } from "vitest";
import { startChild } from "../../infra/child.ts";
import { tempDir } from "../support/temp.ts";

const FOLDERS = ["gateway", "jobs", "sessions", "uploads/write", "client", "protocol"];
const BROWSER = "browser-code-imports-no-node-or-server-code";

/** File, its text, and the rule that it breaks. */
const CASES = [
  ["uploads/rules/up.ts", 'import { a } from "../../sessions/a.ts";', "uploads-imports-only-from-below"],
  [
    "uploads/rules/type.ts",
    'import type { A } from "../../gateway/a.ts";',
    "uploads-imports-only-from-below",
  ],
  [
    "uploads/rules/again.ts",
    'export type { A } from "../../gateway/a.ts";',
    "uploads-imports-only-from-below",
  ],
  ["uploads/rules/late.ts", 'await import("../../gateway/a.ts");', "uploads-imports-only-from-below"],
  ["access/sibling.ts", 'import "../jobs/a.ts";', "access-imports-only-from-below"],
  ["uploads/rules/redis.ts", 'import type { Redis } from "ioredis";', "uploads-knows-no-server-or-store"],
  ["uploads/rules/aws.ts", 'import "@aws-sdk/client-s3";', "uploads-knows-no-server-or-store"],
  ["client/node.ts", 'import "node:fs";', BROWSER],
  ["protocol/server.ts", 'import type { Server } from "socket.io";', BROWSER],
  ["page/server.ts", 'import "../uploads/index.ts";', BROWSER],
  ["backend/node.ts", 'import "node:crypto";', "backend-needs-only-web-apis"],
  ["jobs/client.ts", 'import "../client/a.ts";', "the-server-imports-nothing-from-the-client"],
  ["base/up.ts", 'import "../protocol/a.ts";', "base-imports-only-from-below"],
  ["jobs/one.ts", 'import type { Two } from "./two.ts";', "no-cycles"],
  ["jobs/two.ts", 'import type { One } from "./one.ts";'],
  ["jobs/dev.ts", 'import "esbuild";', "only-what-users-install"],
  ["shed/new.ts", 'import "../protocol/a.ts";', "every-folder-has-a-floor"],
  ["jobs/inside.ts", 'import "../uploads/write/a.ts";', "the-core-has-one-entry"],
  ["uploads/finish/up.ts", 'import "../write/a.ts";', "uploads/finish-imports-only-from-below"],
  ["uploads/shed/new.ts", 'import "node:fs";', "every-folder-has-a-floor"],
  ["uploads/index.ts", 'export * from "./write/a.ts";'],
  ["sessions/down.ts", 'import "../uploads/index.ts"; import "ioredis"; import "node:fs";'],
  ["client/fine.ts", 'import "../protocol/a.ts"; import "socket.io-client";'],
  ["index.ts", 'export * from "./gateway/a.ts";'],
  ...FOLDERS.map((folder) => [`${folder}/a.ts`, "export const a = 1; export type A = 1;"]),
];

test("the import rules refuse each kind of violation, of types too, and nothing else", async () => {
  const cwd = await tempDir();
  await symlink(resolve("node_modules"), join(cwd, "node_modules"));
  for (const name of ["package.json", ".dependency-cruiser.js"]) await copyFile(name, join(cwd, name));
  for (const [file, text] of CASES) {
    await mkdir(dirname(join(cwd, "src", file)), { recursive: true });
    await writeFile(join(cwd, "src", file), text);
  }

  const check = startChild(resolve("node_modules/.bin/depcruise"), ["src"], {
    cwd,
    env: { ...process.env, NO_COLOR: "1" },
  });
  expect((await check.exited).code).toBeGreaterThan(0);
  const found = [...check.stdout().matchAll(/error (\S+): src\/(\S+)/g)].map(
    ([, rule, file]) => `${file} ${rule}`,
  );
  const expected = CASES.filter(([, , rule]) => rule).map(([file, , rule]) => `${file} ${rule}`);
  expect(found.sort()).toEqual(expected.sort());
});
