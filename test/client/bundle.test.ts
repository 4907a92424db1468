import { gzipSync } from "node:zlib";
import { build } from "esbuild";
import { beforeAll, expect, test } from "vitest";
import { built } from "../support/services.ts";

beforeAll(built);

test.each([
  ["all that a page can use", "{ createClient, PartwayError }", 24_000],
  ["with Node's openFile too", "*", 24_000],
])("%s bundles to at most 24 kB gzipped, Socket.IO aside", async (_what, names, limit) => {
  const { outputFiles } = await build({
    stdin: { contents: `export ${names} from "./dist/client/index.js";`, resolveDir: "." },
    external: ["socket.io-client"],
    bundle: true,
    minify: true,
    format: "esm",
    platform: "browser",
    target: "es2022",
    write: false,
  });
  expect(gzipSync(outputFiles[0].contents).length).toBeLessThanOrEqual(limit);
});
