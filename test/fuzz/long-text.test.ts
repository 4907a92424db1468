import { get } from "node:http";
import { expect, test, vi } from "vitest";
import { rawClient, startApp } from "../siofu/app.ts";
import { defer } from "../support/cleanup.ts";
import { startGateway } from "../support/gateway.ts";

// Normalizing text and parsing a host both take quadratic time, so neither may be given a long text.

test.each([
  ["a gateway", {}, "error"],
  ["a gateway, with an offer of the native protocol,", { partway: 1 }, "ready"],
  ["an uploader", {}, "ready"],
])("%s does not normalize a name of 80,000 combining marks", async (server, offer, action) => {
  const { url } = await (server === "an uploader" ? startApp() : startGateway());
  const normalize = vi.spyOn(String.prototype, "normalize");
  defer(() => normalize.mockRestore());
  const name = `a${"\u0301".repeat(40_000)}${"\u0316".repeat(40_000)}.txt`;
  const sender = await rawClient(url);
  expect(await sender.ask("start", { id: 0, name, size: 1, ...offer })).toMatchObject({ action });
  expect(Math.max(...normalize.mock.contexts.map((text) => text.length))).toBeLessThanOrEqual(1024);
});

test.each(["origin", "host", "x-forwarded-host"])(
  "a long %s is refused without being parsed",
  async (header) => {
    const { url } = await startGateway({ trustProxy: 1 });
    const canParse = vi.spyOn(URL, "canParse");
    defer(() => canParse.mockRestore());
    const headers = { [header]: `${header === "origin" ? "http://" : ""}xn--${"ba".repeat(50_000)}` };
    const response = await new Promise((resolve, reject) => {
      get(`${url}/v1/uploads`, { headers, servername: "" }, resolve).on("error", reject);
    });
    expect(response.resume().statusCode).toBe(403);
    expect(Math.max(...canParse.mock.calls.map(([text]) => String(text).length))).toBeLessThan(1024);
  },
);

test("an app that echoes metadata which is too deep to encode still completes the file", async () => {
  const { url } = await startApp({}, (uploader) => {
    uploader.on("saved", ({ file }) => Object.assign(file.clientDetail, file.meta));
  });
  const sender = await rawClient(url);
  const deep = `${"[".repeat(100_000)}${"]".repeat(100_000)}`;
  sender.socket.io.engine.write(`2["siofu_start",{"id":0,"name":"a","size":0,"meta":{"deep":${deep}}}]`);
  await sender.next(0, "ready");
  expect(await sender.ask("done", { id: 0 })).toEqual({
    action: "complete",
    id: 0,
    success: true,
    detail: {},
  });
});
