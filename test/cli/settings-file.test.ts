import { writeFile } from "node:fs/promises";
import { join } from "node:path";
import { expect, test } from "vitest";
import { whenListening } from "../../infra/partway.ts";
import { parseSettingsFile } from "../../src/cli/settings-file.ts";
import { JWT_SECRET } from "../support/gateway.ts";
import { spawnGateway, spawnPartway } from "../support/processes.ts";
import { tempDir } from "../support/temp.ts";

const PLAIN = "PARTWAY_JWT_SECRET=a#b=$é\nPARTWAY_PORT=1\n";
const utf16 = (text: string) => Buffer.from(text, "utf16le");

test.each([
  ["a byte-order mark", `\uFEFF${PLAIN}`],
  ["UTF-16", utf16(`\uFEFF${PLAIN}`)],
  ["big-endian UTF-16", utf16(`\uFEFF${PLAIN}`).swap16()],
  ["Windows line ends", PLAIN.replaceAll("\n", "\r\n")],
  ["carriage returns alone", PLAIN.replaceAll("\n", "\r")],
  ["lines of spaces", `  \n\t\n${PLAIN.replace("\n", "\n \u00A0\n")}`],
  ["a shell's words", "export PARTWAY_JWT_SECRET='a#b=$é' # 'note'\n$env:partway_port = \"1\""],
  [
    "comments in a code page",
    Buffer.concat([Buffer.from("# café\n", "latin1"), Buffer.from(`${PLAIN} # end`)]),
  ],
])("a settings file with %s is read", (_, content) => {
  expect(Object.fromEntries(parseSettingsFile(Buffer.from(content)))).toEqual({
    PARTWAY_JWT_SECRET: "a#b=$é",
    PARTWAY_PORT: "1",
  });
});

test.each([
  ["A=1\nPARTWAY_JWT_SECRET: hunter2", "Line 2 is neither NAME=value"],
  [utf16("# no mark\nA=hunter2"), "Line 1 is not UTF-8"],
  ["A=1\n\u200BB=hunter2", "Line 2 is neither NAME=value"],
  ['A="hunter2', "not closed"],
  ["A=“hunter2”", "curly"],
  ["A=hunter2\nA=", "Line 2 gives A a second value"],
  ["NODE_EXTRA_CA_CERTS=ca.pem", "Set it in the environment"],
  [Buffer.from("A=hunter2é", "latin1"), "Save the file as UTF-8"],
])("%j is refused, and its value is not quoted", (content, message) => {
  expect(() => parseSettingsFile(Buffer.from(content))).toThrow(message);
  expect(() => parseSettingsFile(Buffer.from(content))).not.toThrow("hunter2");
});

test("serve and token share a settings file, and a variable wins over it", async () => {
  const dir = await tempDir();
  const flag = ["--settings-file", join(dir, "partway.env")];
  await writeFile(flag[1], utf16(`\uFEFFPARTWAY_JWT_SECRET=${JWT_SECRET}\r\nPARTWAY_PORT=wrong\r\n`));
  const token = await spawnPartway(["token", "--sub", "me", ...flag]);
  const gateway = await whenListening(
    await spawnPartway(["serve", ...flag], { PARTWAY_PORT: "0", PARTWAY_DATA_DIR: dir }),
  );
  await token.exited;
  const status = async (headers = {}) => (await fetch(`${gateway.url}/v1/uploads`, { headers })).status;
  expect([await status(), await status({ authorization: `Bearer ${token.stdout().trim()}` })]).toEqual([
    401, 200,
  ]);
  expect(gateway.stdout()).not.toContain("No tokens");
});

test("a gateway without tokens says so at any log level, and keeps connections as long as it is told", async () => {
  const gateway = await spawnGateway({ PARTWAY_LOG_LEVEL: "error", PARTWAY_KEEP_ALIVE_TIMEOUT: "620s" });
  expect(gateway.stdout()).toContain("No tokens are required");
  expect((await fetch(`${gateway.url}/healthz`)).headers.get("keep-alive")).toBe("timeout=620");
});
