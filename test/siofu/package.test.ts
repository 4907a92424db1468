import { mkdir, readFile, symlink, writeFile } from "node:fs/promises";
import { createServer } from "node:http";
import { join, resolve } from "node:path";
import { runInNewContext } from "node:vm";
import { beforeAll, expect, test } from "vitest";
import { run } from "../../infra/child.ts";
import { listen } from "../../infra/ports.ts";
import Uploader from "../../src/siofu/index.ts";
import { defer } from "../support/cleanup.ts";
import { startGateway } from "../support/gateway.ts";
import { built } from "../support/services.ts";
import { tempDir } from "../support/temp.ts";
import { startApp } from "./app.ts";

beforeAll(built);

/** A project of a user's, with Partway and Socket.IO installed. */
async function project(files) {
  const dir = await tempDir();
  await mkdir(join(dir, "node_modules"));
  await symlink(resolve("."), join(dir, "node_modules/partway"));
  for (const name of ["socket.io", "socket.io-client", "@types", "express"]) {
    await symlink(resolve("node_modules", name), join(dir, "node_modules", name));
  }
  for (const [name, text] of Object.entries(files)) await writeFile(join(dir, name), text);
  return dir;
}

test("an app loads both halves by require and import, with no gateway code, and ends by itself", async () => {
  const dir = await project({
    "hooks.mjs": `export async function load(url, context, next) {
      if (/@aws-sdk|fastify|ioredis|bullmq/.test(url)) throw new Error("Loaded " + url);
      return next(url, context);
    }`,
    "app.cjs": `require("node:module").register("./hooks.mjs", require("node:url").pathToFileURL(__filename));
      (async () => {
        const imported = [(await import("partway/siofu")).default, (await import("partway/siofu/client")).default];
        const [Server, Client] = [require("partway/siofu"), require("partway/siofu/client")];
        const http = require("node:http").createServer().listen(0, "127.0.0.1");
        await require("node:events").once(http, "listening");
        const io = require("socket.io")(http);
        io.on("connection", (each) => new Server({ dir: __dirname }).listen(each));
        const socket = require("socket.io-client")("http://127.0.0.1:" + http.address().port, { transports: ["websocket"] });
        for (const [name, Class] of [["required", Client], ["imported", imported[1]]]) {
          const client = new Class(socket);
          client.submitFiles(new File([name], name));
          await new Promise((resolve) => client.addEventListener("complete", resolve));
        }
        console.log(Server === imported[0]);
        socket.close();
        io.close();
      })();`,
  });
  expect((await run(process.execPath, [join(dir, "app.cjs")])).trim()).toBe("true");
  for (const name of ["required", "imported"]) expect(await readFile(join(dir, name), "utf8")).toBe(name);
});

test("both halves have types, by require and by import", async () => {
  const use = `import express from "express"; import { Server } from "socket.io"; import { io } from "socket.io-client";
    Uploader.listen(express().use(Uploader.router).listen());
    new Server().on("connection", (socket) => {
      const uploader: Uploader = new Uploader({ dir: "uploads" });
      uploader.on("saved", ({ file }) => uploader.abort(file.id, socket)).listen(socket);
    });
    const page: Page = new Page(io(), { chunkSize: 0 });
    page.addEventListener("progress", ({ bytesLoaded, file }) => bytesLoaded / file.size);
    document.body.addEventListener("click", page.prompt);
    // @ts-expect-error
    page.addEventListener("complete", (event) => event.bytesLoaded);`;
  const dir = await project({
    "a.mts": `import Uploader from "partway/siofu"; import Page from "partway/siofu/client"; ${use}`,
    "b.cts": `import Uploader = require("partway/siofu"); import Page = require("partway/siofu/client"); ${use}`,
    "tsconfig.json":
      '{"compilerOptions": {"module": "nodenext", "strict": true, "noEmit": true, "skipLibCheck": true, "types": ["node"]}}',
  });
  expect(await run(process.execPath, ["node_modules/typescript/bin/tsc", "-p", dir])).toBe("");
});

test("the script is a global, or with AMD a module and no global", async () => {
  const script = await readFile("dist/browser/siofu/client.js", "utf8");
  const [plain, modules] = [{}, []];
  const amd = { define: Object.assign((_needs, make) => modules.push(make()), { amd: {} }) };
  for (const scope of [plain, amd]) runInNewContext(script, scope);
  expect([Object.keys(plain), Object.keys(amd)]).toEqual([["SocketIOFileUpload"], ["define"]]);
  expect([typeof plain.SocketIOFileUpload, typeof modules[0]]).toEqual(["function", "function"]);
});

test("a gateway, Express and a plain server each serve the script and its source map", async () => {
  const http = createServer((_request, response) => response.end("the app"));
  Uploader.listen(http);
  const plain = `http://127.0.0.1:${await listen(http)}`;
  defer(() => http.close().closeAllConnections());
  const expectScript = async (url) => {
    const response = await fetch(url);
    expect(response.headers.get("content-type")).toMatch("text/javascript");
    const [, map] = /sourceMappingURL=(.*)/.exec(await response.text());
    expect((await (await fetch(new URL(map, url))).json()).sourcesContent.join()).toContain("listenOnDrop");
  };
  for (const { url } of [await startGateway(), await startApp(), { url: plain }]) {
    await expectScript(`${url}/siofu/client.js?v=2`);
  }
  Uploader.clientPath = "/assets/upload.js";
  defer(() => Object.assign(Uploader, { clientPath: "/siofu/client.js" }));
  await expectScript(`${plain}/assets/upload.js`);
  expect(await (await fetch(`${plain}/siofu/client.js`)).text()).toBe("the app");
});
