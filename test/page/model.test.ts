import { readFile } from "node:fs/promises";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import fc from "fast-check";
import { expect, test } from "vitest";
import { reactive } from "vue";
import { createAdmin } from "../../src/backend/index.ts";
import { claimsOf, createClient, PartwayError } from "../../src/client/index.ts";
import type { GatewayOptions, Upload } from "../../src/index.ts";
import { MiB, seededBytes, sha256 } from "../support/bytes.ts";
import { JWT_SECRET, startGateway, tokenFor } from "../support/gateway.ts";
import { tcpProxy } from "../support/tcp-proxy.ts";
import { until } from "../support/until.ts";
import { fakeBrowser } from "./tabs.ts";

async function start(options: GatewayOptions = { jwtSecret: JWT_SECRET }) {
  const gateway = await startGateway(options);
  const network = await tcpProxy(gateway.url);
  const stored: Upload[] = [];
  gateway.on("completed", (upload) => void stored.push(upload));
  const setOffline = (offline: boolean) => {
    network.refusing = offline;
    if (offline) network.cut();
  };
  const hashOf = async ({ key }: Upload) => sha256(await readFile(join(gateway.dataDir, "files", key)));
  const admin = () => createAdmin({ url: gateway.url, secret: JWT_SECRET });
  return { gateway, network, url: network.url, stored, setOffline, hashOf, admin, ...fakeBrowser() };
}

async function startField(options = {}, grant = {}, isControl = true) {
  const site = await start();
  const token = await tokenFor("ada", { grant });
  const settings = () => ({ url: site.url, token, name: "files", ...options });
  const tab = site.openTab(settings, isControl);
  await tab.reload();
  return { ...site, tab, settings, token };
}

const file = (name: string, text = name) => new File([text], name, { lastModified: 1 });
const inFolder = (path: string, text?: string) =>
  Object.assign(file(path.split("/").at(-1), text), { webkitRelativePath: path });
const idle = (tab) => until(() => !tab.field.state.busy);

const STEPS = [
  "add",
  "add",
  "add",
  "pickAgain",
  "remove",
  "refresh",
  "newTab",
  "closeTab",
  "user",
  "network",
  "submit",
];
const steps = fc.array(fc.tuple(fc.constantFrom(...STEPS), fc.nat(1000), fc.nat(30)), {
  minLength: 40,
  maxLength: 40,
});

test.concurrent.each(
  fc.sample(steps, { seed: Number(process.env.SEED ?? 26), numRuns: 6 }).map((each, n) => [n, each]),
)(
  "random use %i stores each file once or shows that it did not, for its own user and record",
  async (_n, plan) => {
    let user = "ada";
    const tokens = { ada: await tokenFor("ada"), bob: await tokenFor("bob") };
    // A token lasts for as long as its user is signed in.
    const site = await start({
      authenticate({ token }) {
        if (claimsOf(token).sub !== user) throw new PartwayError("token_expired", "Signed out.");
        return { owner: user };
      },
    });
    site.network.throttle(4 * MiB);
    const added = new Map();
    const saved: string[] = [];
    const tabs = [];

    async function newTab(record: string) {
      const token = () => {
        tab.user = user;
        return tokens[user];
      };
      const options = () => ({
        url: site.url,
        token,
        name: "files",
        scope: record,
        meta: { record },
        keepFiles: true,
      });
      const tab = Object.assign(site.openTab(options), { record, user });
      tabs.push(tab);
      await tab.reload();
      return tab;
    }

    function check() {
      const names = site.stored.map(({ name }) => name);
      expect(names).toEqual([...new Set(names)]);
      for (const { name, owner, meta } of site.stored) {
        expect(added.get(name)).toMatchObject({ user: owner, record: meta.record, cancelled: false });
      }
      const shown = tabs.flatMap((tab) =>
        tab.rows().map(({ name, state }) => {
          expect(added.get(name)).toMatchObject({ user: tab.user, record: tab.record });
          if (state === "cancelled") added.get(name).cancelled = true;
          return name;
        }),
      );
      expect([...shown, ...saved]).toEqual([...new Set([...shown, ...saved])]);
      return shown;
    }

    for (const [step, number, wait] of plan) {
      const tab = tabs[number % tabs.length] ?? (await newTab("1"));
      await until(() => tab.field.session);
      const row = tab.rows()[number % tab.rows().length];
      if (step === "add") {
        const name = `${added.size}.bin`;
        const bytes = seededBytes([0, 900, 300_000][number % 3], added.size);
        const picked = new File([bytes], name);
        added.set(name, {
          user: tab.user,
          record: tab.record,
          picked,
          hash: sha256(bytes),
          cancelled: false,
        });
        tab.field.add([picked]);
      } else if (step === "pickAgain" && row && row.state !== "cancelling" && !added.get(row.name).removed) {
        tab.field.add([added.get(row.name).picked]);
      } else if (step === "remove" && row) {
        added.get(row.name).removed = true;
        (row.actions.cancel ?? row.actions.dismiss)?.();
      } else if (step === "refresh") {
        await tab.reload();
      } else if (step === "newTab") {
        await newTab(`${1 + (number % 2)}`);
      } else if (step === "closeTab") {
        tabs.splice(tabs.indexOf(tab), 1)[0].close();
      } else if (step === "user") {
        user = user === "ada" ? "bob" : "ada";
        site.network.cut();
      } else if (step === "network") {
        site.setOffline(!site.network.refusing);
      } else if (step === "submit") {
        const rows = tab.rows();
        const save = async (ids) => {
          if (number % 3 === 0) throw new Error("The app's database is away.");
          saved.push(...ids.map((id) => rows.find((each) => each.id === id).name));
        };
        await tab.field.submit(save).catch(() => {});
      }
      await sleep(wait);
      check();
    }

    // Each user comes back, and finds what is left in as many tabs as it takes.
    for (const tab of tabs.splice(0)) tab.close();
    site.setOffline(false);
    const found = [];
    for (user of ["ada", "bob"]) {
      for (const record of ["1", "2"]) {
        for (let tab = await newTab(record); tab.rows().length > 0; tab = await newTab(record)) {
          const isWaiting = ({ state }) => state === "interrupted";
          await until(() => tab.rows().every((row) => isWaiting(row) || row.actions.dismiss));
          tab.field.add(
            tab
              .rows()
              .filter(isWaiting)
              .map(({ name }) => added.get(name).picked),
          );
          await idle(tab);
        }
      }
      found.push(...check());
      for (const tab of tabs.splice(0)) tab.close();
    }
    const kept = [...added].filter(([, { removed }]) => !removed).map(([name]) => name);
    expect([...found, ...saved]).toEqual(expect.arrayContaining(kept));
    await until(() => kept.every((name) => site.stored.some((upload) => upload.name === name)));
    check();
    for (const upload of site.stored) expect(await site.hashOf(upload)).toBe(added.get(upload.name).hash);
  },
);

test("a field is busy until its files are back, but not for a token if it had none", async () => {
  const { tab, openTab, settings, token } = await startField();
  const silent = openTab(() => ({ ...settings(), name: "other", token: () => new Promise(() => {}) }));
  void silent.reload();
  await idle(silent);
  tab.field.add([file("a"), file("b")]);
  await idle(tab);
  tab.close();
  let answer: (token: string) => void;
  const slow = openTab(() => ({ ...settings(), token: () => new Promise((resolve) => (answer = resolve)) }));
  const restored = slow.reload();
  await until(() => answer);
  await sleep(20);
  expect(await slow.field.submit(() => {})).toBe(false);
  answer(token);
  await restored;
  expect(slow.field.state.ids).toHaveLength(2);
});

test("a field is locked while it is saved, and keeps a confirmed file whose save failed", async () => {
  const { tab, admin } = await startField({}, { confirmWithin: "1h" });
  tab.field.add([file("a")]);
  await idle(tab);
  const failing = async ([id]) => {
    await admin().confirmUpload(id, { owner: "ada" });
    throw new Error("away");
  };
  await expect(tab.field.submit(failing)).rejects.toThrow("away");
  await tab.reload();
  await idle(tab);
  await tab.field.submit(async (ids) => {
    tab.rows()[0].actions.dismiss();
    tab.field.add([file("b")]);
    expect([await tab.field.submit(() => {}), ids.length, tab.states()]).toEqual([false, 1, ["a completed"]]);
  });
  await idle(tab);
  expect(tab.states()).toEqual(["b completed"]);
});

test("a folder that is picked again stores only what was missing, though the app took the rest", async () => {
  const { tab, stored, setOffline, openTab, settings } = await startField({ concurrency: 1 }, {}, false);
  const folder = ["f/a", "f/b", "f/c", "f/d", "f/.DS_Store"].map((path) => inFolder(path));
  const stop = tab.field.subscribe(({ ids }) => ids.length === 2 && setOffline(true));
  tab.field.add([...folder, inFolder("f/empty", "")]);
  await until(() => tab.field.state.ids.length >= 2);
  stop();
  tab.rows()[0].actions.dismiss();
  tab.close();
  setOffline(false);
  const next = openTab(settings, false);
  await next.reload();
  await until(() => next.states().includes("f/empty completed"));
  next.field.add(folder);
  await idle(next);
  expect(next.field.state.notice).toMatch(/^Already uploaded/);
  // One of the same name, size and age is still another file.
  next.field.add([inFolder("f/b", "B")]);
  await until(() => stored.length === 6);
  expect(stored.map(({ name }) => name).sort()).toEqual(["f/a", "f/b", "f/b", "f/c", "f/d", "f/empty"]);
});

test("a cancel made offline says that it waits, and reaches the gateway after a refresh", async () => {
  const { tab, network, setOffline, admin } = await startField();
  network.throttle(MiB / 4);
  tab.field.add([new File([seededBytes(4 * MiB)], "a")]);
  const id = await until(() => tab.rows()[0]?.id);
  setOffline(true);
  await until(() => tab.rows()[0].note?.text === "note.reconnecting");
  tab.rows()[0].actions.cancel();
  await idle(tab);
  await tab.reload();
  expect(tab.rows()).toMatchObject([{ state: "cancelling", note: { text: "note.cancelling" } }]);
  network.throttle(Infinity);
  setOffline(false);
  await until(() => tab.states()[0] === "a cancelled");
  expect([(await admin().getUpload(id)).state, tab.field.state.summary]).toMatchObject([
    "cancelled",
    { total: 1, cancelled: 1 },
  ]);
});

test("a pick that the gateway refuses leaves the file that it would replace", async () => {
  const { tab } = await startField({ maxFiles: 1 }, { maxFileSize: 5 });
  for (const [name, states] of [
    ["good", ["good completed"]],
    ["too large", ["good completed", "too large failed"]],
    ["next", ["next completed"]],
  ]) {
    tab.field.add([file(name)]);
    await idle(tab);
    expect(tab.states()).toEqual(states);
  }
});

test("an upload that version 0.2 left unfinished resumes", async () => {
  const { tab, url, token, memory, network, stored, hashOf } = await startField({ scope: "7" });
  const bytes = seededBytes(2 * MiB);
  const picked = new File([bytes], "a.bin");
  network.throttle(MiB);
  const client = createClient({ url, token, memory: false });
  const keys = [];
  const task = client.upload(picked, {
    memory: { ...memory, put: async ({ key }) => void keys.push(key) },
  });
  await until(() => task.progress.received > 0);
  client.close();
  network.throttle(Infinity);
  // As that version wrote it.
  const scope = `${url}/ /socket.io ada\n["7","files"]`;
  const id = JSON.stringify([scope, "a.bin", bytes.length, ""]);
  const old = {
    name: "a.bin",
    fileName: "a.bin",
    fingerprint: "",
    size: bytes.length,
    type: "",
    stored: 0,
    paused: false,
  };
  await memory.put({ ...old, id, scope, key: keys[0], uploadId: task.id, savedAt: Date.now() });
  await tab.reload();
  await until(() => tab.states()[0] === "a.bin interrupted");
  tab.field.add([picked]);
  await until(() => stored.length > 0);
  expect([stored[0].id, await hashOf(stored[0]), (await memory.list()).length]).toEqual([
    task.id,
    sha256(bytes),
    1,
  ]);
});

test("a field and its files work behind Vue's proxies", async () => {
  const field = reactive((await startField()).tab.field);
  field.add([file("a")]);
  await until(() => field.state.ids.length > 0);
  const seen = [];
  field.state.files[0].subscribe((info) => seen.push(field.describe(info).status))();
  field.state.files[0].info.actions.dismiss();
  await until(() => field.state.files.length === 0);
  expect(seen).toEqual(["Uploaded"]);
});

test("a file that was added while nobody was signed in is stored once somebody is", async () => {
  const { url, openTab, stored } = await start();
  let token: string;
  const signedOut = () => Promise.reject(new PartwayError("unauthorized", "Signed out."));
  const tab = openTab(() => ({ url, token: () => token ?? signedOut() }));
  await tab.reload();
  tab.field.add([file("a")]);
  const retry = await until(() => tab.rows()[0]?.actions.retry);
  token = await tokenFor("bob");
  retry();
  await until(() => stored.length > 0 && tab.states()[0] === "a completed");
  expect([stored[0].owner, tab.states()]).toEqual(["bob", ["a completed"]]);
});

test.each(["a cookie", "tokens that are no JWTs"])(
  "users who sign in with %s are kept apart",
  async (how) => {
    let user = "ada";
    const site = await start({
      authenticate({ token }) {
        if (how === "a cookie" ? token !== undefined : token !== user)
          throw new PartwayError("token_expired", "Signed out.");
        return { owner: user, grant: { read: user === "ada" } };
      },
    });
    const options = () => ({
      url: site.url,
      token: how === "a cookie" ? undefined : () => user,
      keepFiles: true,
    });
    const tab = site.openTab(options, false);
    await tab.reload();
    tab.field.add([file("a")]);
    await idle(tab);
    site.setOffline(true);
    tab.field.add([file("queued")]);
    await until(() => tab.rows()[1]?.note);
    user = "bob";
    site.setOffline(false);
    await until(() => tab.rows().length === 0);
    tab.field.add([file("b")]);
    await idle(tab);
    await tab.reload();
    expect([tab.states(), tab.field.session.grant.read]).toEqual([["b completed"], false]);
    user = "ada";
    await tab.reload();
    await idle(tab);
    expect(tab.states()).toEqual(["a completed", "queued completed"]);
    expect(site.stored.map(({ owner, name }) => `${owner} ${name}`)).toEqual([
      "ada a",
      "bob b",
      "ada queued",
    ]);
  },
);

test("a file that is added before the gateway can name its user is listed, and stored once", async () => {
  const { url, openTab, stored, setOffline } = await start({});
  setOffline(true);
  const tab = openTab(() => ({ url }));
  const restored = tab.reload();
  tab.field.add([file("a")]);
  await restored;
  await until(() => tab.states()[0] === "a reconnecting");
  setOffline(false);
  await until(() => tab.states()[0] === "a completed");
  await tab.reload();
  expect([tab.states(), stored.length]).toEqual([["a completed"], 1]);
});

test("an unnamed field leaves out what another page added for another place", async () => {
  const { url, openTab } = await start();
  async function visit(path: string, album: string, name?: string) {
    const token = await tokenFor("ada", { grant: { meta: { album } } });
    const tab = openTab(() => ({ url, token }), false, path);
    await tab.reload();
    if (name) tab.field.add([file(name)]);
    await idle(tab);
    const states = tab.states();
    tab.close();
    return states;
  }
  await visit("/1", "1", "a");
  expect([await visit("/2", "2"), await visit("/home", "1"), await visit("/1", "renewed")]).toEqual([
    [],
    ["a completed"],
    ["a completed"],
  ]);
});

test("a form waits through an outage of the token route, and then has its files", async () => {
  const { tab, openTab, settings, token } = await startField();
  tab.field.add([file("a")]);
  await idle(tab);
  tab.close();
  // As the client reports a route that has failed ten times.
  const outage = new PartwayError("unauthorized", "No token.", { cause: new Error("HTTP 502") });
  let fetchToken = () => Promise.reject(outage);
  const next = openTab(() => ({ ...settings(), token: () => fetchToken() }));
  const restored = next.reload();
  await until(() => next.field.state.notice);
  expect(await next.field.submit(() => {})).toBe(false);
  fetchToken = async () => token;
  await restored;
  expect([next.states(), next.field.state.notice]).toEqual([["a completed"], ""]);
});

test("a file whose name is taken says so, and can be sent once that is free", async () => {
  const { url, openTab, stored, admin } = await start({
    jwtSecret: JWT_SECRET,
    beforeStart: () => ({ key: "docs/{name}" }),
  });
  const token = await tokenFor("ada");
  const tab = openTab(() => ({ url, token }));
  await tab.reload();
  for (const text of ["one", "other"]) {
    tab.field.add([file("a", text)]);
    await idle(tab);
  }
  expect(tab.field.describe(tab.rows()[1]).message).toMatch(/already stored under this name/);
  await admin().deleteFile(stored[0].key);
  tab.rows()[1].actions.retry();
  await until(() => tab.states()[1] === "a completed");
});
