import { expect, test } from "vitest";
import { startGateway } from "../support/gateway.ts";
import { appSocketServer, connect, http, outcome } from "./callers.ts";

const cookie = "user=ann";
const authenticate = ({ request, token }) =>
  (token === "ann" || request.headers.cookie === cookie) && { owner: "ann" };

test("a script tag, which names no origin, opens no socket", async () => {
  const gateway = await startGateway();
  const handshake = "GET /socket.io/?EIO=4&transport=polling";
  expect((await http(gateway, handshake)).status).toBe(200);
  for (const jsonp of ["j=0", "j", "%6A=0"]) {
    expect((await http(gateway, `${handshake}&${jsonp}`)).status).toBe(403);
  }

  const app = await appSocketServer();
  await startGateway({ io: app.io });
  const { ask } = await connect(app, undefined, { query: { j: 0 } });
  expect(await outcome(ask("watch"))).toBe("forbidden");
});

test("with every origin allowed, cookies sign in only the pages that are named too", async () => {
  const gateway = await startGateway({ authenticate, allowedOrigins: ["https://app.example", "*"] });
  for (const [origin, expected, credentials] of [
    [gateway.url, "ok", "true"],
    ["https://app.example", "ok", "true"],
    ["https://other.example", "unauthorized", null],
  ]) {
    const extraHeaders = { origin, cookie };
    for (const transport of ["websocket", "polling"]) {
      const options = { extraHeaders, transports: [transport] };
      expect(await outcome(connect(gateway, undefined, options))).toBe(expected);
      expect(await outcome(connect(gateway, "ann", options))).toBe("ok");
    }
    const { ok, headers } = await http(gateway, "GET /v1/uploads", undefined, extraHeaders);
    expect([ok, headers.get("access-control-allow-credentials")]).toEqual([expected === "ok", credentials]);
  }
});
