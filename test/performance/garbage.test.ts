import { execFile } from "node:child_process";
import { promisify } from "node:util";
import { expect, test } from "vitest";

const SCHEMAS = new URL("../../dist/transports/socket/schemas.js", import.meta.url);

test.each([
  ["partway:chunk", { id: "id", offset: 0 }],
  ["partway:open", { version: 1, key: "k".repeat(16), name: "a", size: 1, crc32: "00000000" }],
])("the bytes of a parsed %s need no full collection", async (name, fields) => {
  const script = `
    const { SCHEMAS } = await import("${SCHEMAS}");
    const parse = () => void SCHEMAS["${name}"].parse({ ...${JSON.stringify(fields)}, data: Buffer.alloc(2 ** 20) });
    parse();
    gc();
    for (let count = 0; count < 8; count++) parse();
    gc({ type: "minor" });
    console.log(Math.floor(process.memoryUsage().arrayBuffers / 2 ** 20));`;
  const flags = ["--expose-gc", "--no-concurrent-array-buffer-sweeping", "--input-type=module"];
  const { stdout } = await promisify(execFile)(process.execPath, [...flags, "--eval", script]);
  expect(Number(stdout)).toBeLessThan(3);
});
