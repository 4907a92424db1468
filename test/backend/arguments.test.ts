import { inspect } from "node:util";
import { decodeJwt } from "jose";
import { expect, test } from "vitest";
import { createAdmin, signLink, signLinkToken, signToken, verifyWebhook } from "../../src/backend/index.ts";
import { webhookSecret } from "../jobs/backend.ts";
import { JWT_SECRET as secret } from "../support/gateway.ts";
import { answering } from "../support/http-server.ts";

const NOT_SCALAR = [{}, { $ne: "" }, [], ["ann"], new Date(), Number.NaN];
const NO_VALUE = ["", " ", "\ud800", false, true, 1.5, 2 ** 53, ...NOT_SCALAR];
const MISSING = [undefined, null];
const NOT_TEXT = [...NO_VALUE, 0, 7, 7n];
const NOT_OPTIONS = [
  null,
  "",
  "ann",
  7,
  ["ann"],
  new Map([["owner", "ann"]]),
  new URLSearchParams("owner=ann"),
];

async function expectRefused(values: unknown[], ...calls) {
  for (const call of calls) {
    for (const value of values) await expect(call(value), `${call} with ${inspect(value)}`).rejects.toThrow();
  }
}

async function recordingAdmin() {
  const asked = [];
  const url = await answering((request, response) => {
    asked.push(request.url);
    response.end("{}");
  });
  return { asked, url, admin: createAdmin({ url, secret }) };
}

test("the admin client sends nothing for an argument that is missing or of another kind", async () => {
  const { admin, asked, url } = await recordingAdmin();
  await expectRefused(
    [...MISSING, ...NO_VALUE],
    (owner) => admin.listUploads({ owner }),
    (owner) => admin.confirmUpload("a", { owner }),
    (owner) => admin.deleteOwnersUploads(owner),
    (folder) => admin.deleteFolder(folder),
    (owner) => admin.createImport({ url, owner }),
  );
  await expectRefused(
    NO_VALUE,
    ...["state", "limit", "cursor"].map((name) => (value) => admin.listUploads({ [name]: value })),
    (store) => admin.deleteFile("a", { store }),
    (store) => admin.deleteFolder("a", { store }),
    (range) => admin.getContent("a", { range }),
    (limit) => admin.listFailedWebhooks({ limit }),
  );
  await expectRefused(
    [...NOT_OPTIONS, { user: "ann" }, { ownerId: undefined }, Promise.resolve({})],
    (options) => admin.listUploads(options),
    (options) => admin.confirmUpload("a", options),
    (options) => admin.deleteFile("a", options),
    (options) => admin.deleteFolder("a", options),
    (options) => admin.getContent("a", options),
  );
  const byIdOrKey = [
    "getUpload",
    "confirmUpload",
    "deleteUpload",
    "getContent",
    "getThumbnail",
    "createLink",
  ];
  await expectRefused(
    [...MISSING, ...NOT_TEXT, ".", "..", "a/../b", "/"],
    ...[...byIdOrKey, "retryWebhook", "deleteFile"].map((method) => (id) => admin[method](id)),
  );
  await expectRefused([`${url}/v1/uploads?`, `${url}#`, [url]], (url) =>
    createAdmin({ url, secret }).getUpload("a"),
  );
  expect(asked).toEqual([]);
});

test("the admin client takes a database's whole numbers, and its null for what is optional", async () => {
  const { admin, asked } = await recordingAdmin();
  await admin.listUploads({ owner: 0, state: undefined, cursor: null, limit: 5 });
  await admin.listUploads({ owner: 2n ** 60n });
  expect(asked).toEqual(["/v1/uploads?owner=0&limit=5", "/v1/uploads?owner=1152921504606846976"]);
});

test("no token is signed that says more than was meant", async () => {
  const sign = (more) => signToken({ secret, owner: "ann", ...more });
  await expectRefused(
    [...MISSING, ...NOT_TEXT],
    (owner) => sign({ owner }),
    (secret) => sign({ secret }),
  );
  await expectRefused(["false", "0", "", 1, ...NOT_SCALAR], (admin) => sign({ admin }));
  await expectRefused([null, "", "3600", 7n, Infinity, ...NOT_SCALAR], (ttl) => sign({ ttl }));
  await expectRefused([...NOT_OPTIONS, Promise.resolve({})], (grant) => sign({ grant }));
  await expectRefused(
    [undefined, Number.NaN, 7n, () => "ann", new Set(["a"])],
    ...["prefix", "maxFileSize", "types", "delete", "store", "confirmWithin"].map(
      (name) => (value) => sign({ grant: { [name]: value } }),
    ),
    (tenant) => sign({ grant: { meta: { tenant } } }),
  );
  const { scope, partway } = decodeJwt(await sign({ admin: null, grant: { maxActive: 0 } }));
  expect([scope, partway]).toEqual([undefined, { maxActive: 0 }]);
});

test("no link is signed that opens more than was meant", async () => {
  const sign = (more) => signLink({ url: "/up", secret, file: "a/b", ...more });
  await expectRefused(
    [...MISSING, ...NOT_TEXT, "..", "/", "a//", "a/.."],
    (file) => sign({ file }),
    (folder) => sign({ file: undefined, folder }),
    (folder) => signLinkToken({ secret, folder }),
  );
  await expectRefused(
    [null, ...NOT_TEXT],
    ...["folder", "variant", "url", "secret"].map((name) => (value) => sign({ [name]: value })),
  );
  await expectRefused(NOT_TEXT, (store) => sign({ store }));
  await expectRefused(
    ["false", "1000", 7n, Infinity, ...NOT_SCALAR],
    ...["shared", "download", "ttl", "roundTo"].map((name) => (value) => sign({ [name]: value })),
  );
  await expectRefused([7, ...NOT_SCALAR], (name) => sign({ name }));
  const token = await signLinkToken({ secret, file: "a/b", store: null, name: null, shared: false });
  expect(decodeJwt(token).partway).toEqual({ file: "a/b" });
});

test("no odd secret, body or headers pass for a webhook", async () => {
  const headers = {
    "webhook-id": "a",
    "webhook-timestamp": `${Date.now() / 1000}`,
    "webhook-signature": "v1,",
  };
  const options = { secret: webhookSecret() };
  await expectRefused(
    [...MISSING, ...NOT_TEXT, "whsec_"],
    (secret) => verifyWebhook({ headers, body: "{}" }, { secret }),
    (body) => verifyWebhook({ headers, body }, options),
    (headers) => verifyWebhook({ headers, body: "{}" }, options),
  );
});
