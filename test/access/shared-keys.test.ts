import { expect, test } from "vitest";
import { heldHook } from "../checks/rig.ts";
import { appOf } from "../files/library.ts";
import { JWT_SECRET, sharedStores, startGateway, tokenFor } from "../support/gateway.ts";
import { connect, outcome } from "./callers.ts";

test("a redirect may lead to any key, since an upload that would replace its file waits elsewhere for its checks", async () => {
  const { options } = await sharedStores();
  const hook = heldHook();
  const settings = {
    ...options,
    jwtSecret: JWT_SECRET,
    beforeStart: () => ({ key: "{owner}/{name}", replace: true }),
  };
  const unchecked = appOf(await startGateway(settings));
  const app = appOf(await startGateway({ ...settings, ...hook.options }));
  const { id, key } = await unchecked.send("first");
  const { path } = await (await app.admin("POST", `/v1/uploads/${id}/links`)).json();
  const urls = [`${await app.link(key)}&redirect`, `${app.url}/${path}&redirect`];
  const redirects = await Promise.all(urls.map((url) => fetch(url, { redirect: "manual" })));
  expect(redirects.map(({ status }) => status)).toEqual([302, 302]);
  const served = () =>
    Promise.all(redirects.map(async ({ headers }) => (await fetch(headers.get("location"))).text()));

  const second = app.send("second").catch((error) => error.code);
  const { answer } = await hook.asked();
  expect(await served()).toEqual(["first", "first"]);
  answer({ refuse: "No." });
  expect(await second).toBe("refused");
  expect(await served()).toEqual(["first", "first"]);
});

test("another owner's token cannot pause or read an upload that is open on the same connection", async () => {
  const link = await connect(await startGateway({ jwtSecret: JWT_SECRET }), await tokenFor("ann"));
  const { id } = await link.open();
  expect(await outcome(link.ask("pause", { id, token: await tokenFor("bob") }))).toBe("not_found");
  expect(await outcome(link.ask("chunk", { id, offset: 0, data: Buffer.from("x") }))).toBe("ok");
});
