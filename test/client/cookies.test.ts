import { afterEach, expect, test, vi } from "vitest";
import { createClient } from "../../src/client/index.ts";
import { defer } from "../support/cleanup.ts";
import { startGateway } from "../support/gateway.ts";
import { connectWire } from "../support/wire.ts";

const origin = "https://app.example";
const cookie = "user=ann";
const authenticate = ({ request }) => request.headers.cookie === cookie && { owner: "ann" };

/** As a browser's fetch treats cookies on another origin: sent only on request, and only if the answer agrees. */
function fetchFromAnotherOrigin() {
  const plain = fetch;
  vi.stubGlobal("fetch", async (url, init) => {
    const include = init.credentials === "include";
    const headers = { ...init.headers, origin, ...(include && { cookie }) };
    const response = await plain(url, { ...init, headers });
    if (include && !response.headers.has("access-control-allow-credentials")) throw new TypeError("CORS");
    return response;
  });
}
afterEach(() => vi.unstubAllGlobals());

test.each([
  ["signed in by a cookie", { authenticate, allowedOrigins: [origin] }],
  ["of a gateway that is open to all", { allowedOrigins: ["*"] }],
])("a page on another origin, %s, reaches the HTTP routes", async (_how, options) => {
  const { url } = await startGateway(options);
  const wire = await connectWire(url, { extraHeaders: { cookie } });
  const { id } = (await wire.open({ size: 10 })).upload;
  const client = createClient({ url });
  defer(() => client.close());
  fetchFromAnotherOrigin();

  await client.request("DELETE", `v1/uploads/${id}`);
  expect((await wire.ask("watch", { id })).uploads).toMatchObject([{ state: "cancelled" }]);
  // Only a caller who has signed in is told this.
  await expect(client.import(`${url}/a.txt`).done).rejects.toThrow("Imports are switched off");
});
