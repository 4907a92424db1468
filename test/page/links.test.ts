import { describe, expect, test } from "vitest";
import { createClient } from "../../src/client/index.ts";
import { defer } from "../support/cleanup.ts";
import { JWT_SECRET, sharedStores, startGateway, tokenFor } from "../support/gateway.ts";
import { until } from "../support/until.ts";

describe.each(["disk", "S3"])("download links on %s", async (store) => {
  const options = {
    jwtSecret: [JWT_SECRET],
    prefix: "/up",
    ...(store === "S3" && (await sharedStores()).options),
  };
  const a = await startGateway(options);
  const b = store === "S3" ? await startGateway(options) : a;
  const ada = await tokenFor("ada");
  const client = createClient({ url: a.url, token: ada });
  defer(() => client.close());

  const call = (method: string, path: string, token = ada) =>
    fetch(`${a.url}/v1/uploads/${path}`, { method, headers: { authorization: `Bearer ${token}` } });
  const follow = (path: string, init?: RequestInit) => fetch(`${b.url}/${path}`, init);
  async function linked(text: string, token = ada) {
    const { id } = await client.upload(new Blob([text])).done;
    return { id, ...(await (await call("POST", `${id}/links`, token)).json()) };
  }

  test("serve the file without a token on any node, by ranges and by redirect", async () => {
    const { path } = await linked("all of it");
    expect(await (await follow(path)).text()).toBe("all of it");
    expect(await (await follow(path, { headers: { range: "bytes=4-5" } })).text()).toBe("of");
    const redirected = await follow(`${path}&redirect`);
    expect([redirected.redirected, await redirected.text()]).toEqual([store === "S3", "all of it"]);
  });

  test("open nothing else, and cannot be stretched", async () => {
    const [{ id, path }, other] = [await linked("one"), await linked("two")];
    const refused = [
      follow(path.replace(id, other.id)),
      follow(path.replace(id, "0".repeat(32))),
      follow(path.replace("link=1", "link=2")),
      follow(path.slice(0, -1)),
      follow(`${path}&link=x`),
      follow(path.replace("/content", "")),
      follow(path.replace("/content", ""), { method: "DELETE" }),
      follow(path.replace("/content", "/links"), { method: "POST" }),
    ];
    expect((await Promise.all(refused)).map(({ status }) => status)).toEqual(refused.map(() => 401));
    expect((await call("POST", `${id}/links`, await tokenFor("bob"))).status).toBe(404);
  });

  test("end with the upload", async () => {
    const { id, path } = await linked("gone");
    await call("DELETE", id);
    expect((await follow(path)).status).toBe(404);
  });

  test("end with the token that made them", async () => {
    const { id } = await linked("brief");
    // A busy machine can take longer than this token lasts.
    const { path, expiresAt } = await until(async () => {
      const response = await call("POST", `${id}/links`, await tokenFor("ada", { ttl: 1000 }));
      return response.ok && response.json();
    });
    await until(() => Date.now() > Date.parse(expiresAt));
    expect(await (await follow(path)).json()).toMatchObject({
      status: 401,
      detail: expect.stringMatching(/expired/),
    });
  });
});
