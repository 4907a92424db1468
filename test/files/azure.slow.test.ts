import { gzipSync } from "node:zlib";
import { expect, test, vi } from "vitest";
import { AzureStore } from "../../src/storage/azure/store.ts";
import { azureContainer } from "../storage/azure.ts";
import { defer } from "../support/cleanup.ts";
import { answering } from "../support/http-server.ts";
import { startLibrary } from "./library.ts";

test("on Azure, an owner and an existing folder of several pages are erased", async () => {
  const { url, env, client } = await azureContainer();
  for (const [name, value] of Object.entries(env)) vi.stubEnv(name, value);
  defer(() => vi.unstubAllEnvs());
  const app = await startLibrary({ stores: [`media=${url()}`], existingFolders: "media:old/" });
  await app.send("a", { grant: { store: "media", prefix: "red" } });
  await Promise.all(
    Array.from({ length: 260 }, (_, n) => client.getBlockBlobClient(`old/${n}`).upload("x", 1)),
  );
  expect(await (await app.get("old/7", { store: "media" })).text()).toBe("x");
  const compressed = { blobHTTPHeaders: { blobContentEncoding: "gzip" } };
  await client.getBlockBlobClient("old/8").uploadData(gzipSync("a,b"), compressed);
  expect(await (await app.get("old/8", { store: "media" })).text()).toBe("a,b");

  const options = { wait: true, versions: true };
  expect(await app.client.deleteOwnersUploads("alice", options)).toMatchObject({
    state: "completed",
    deleted: 1,
  });
  expect(await app.client.deleteFolder("old", { ...options, store: "media" })).toMatchObject({
    state: "completed",
    deleted: 260,
  });
  for await (const { name } of client.listBlobsFlat()) expect(name).toMatch(/^\.partway-notes\//);
});

test("with a hierarchical namespace, where a slash sorts lowest, paging finds every key and no directory", async () => {
  const names = ["ann", "ann-b", "ann.lee", "bob"].flatMap((folder) => [
    `t/${folder}`,
    ...Array.from({ length: 300 }, (_, n) => `t/${folder}/${1000 + n}`),
  ]);
  const isFile = (name) => /\d$/.test(name);
  const endpoint = await answering((request, response) => {
    const query = new URL(request.url, "http://localhost").searchParams;
    const start = Number(query.get("marker"));
    const end = start + Number(query.get("maxresults"));
    const blobs = names.slice(start, end).map((name) => {
      const metadata = isFile(name) ? "" : "<Metadata><hdi_isfolder>true</hdi_isfolder></Metadata>";
      return `<Blob><Name>${name}</Name><Properties></Properties>${metadata}</Blob>`;
    });
    const next = `<NextMarker>${end < names.length ? end : ""}</NextMarker>`;
    response.setHeader("content-type", "application/xml");
    response.end(
      `<EnumerationResults ContainerName="files"><Blobs>${blobs.join("")}</Blobs>${next}</EnumerationResults>`,
    );
  });
  const store = new AzureStore({
    account: "a",
    container: "files",
    endpoint,
    credential: "a2V5",
    keyVariable: "KEY",
  });
  defer(store.close);
  const found = [];
  for (let page = { marker: undefined }, first = true; first || page.marker; first = false) {
    page = await store.listPage("t/", { marker: page.marker, limit: 250 });
    found.push(...page.keys);
  }
  expect(found).toEqual(names.filter(isFile));
});
