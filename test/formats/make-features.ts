import { mock } from "node:test";
import sharp from "sharp";
import { createAdmin, signLink } from "../../src/backend/index.ts";
import { Node } from "../../src/gateway/node.ts";
import { createGateway, type GatewayOptions } from "../../src/index.ts";
import { Uploads } from "../../src/uploads/uploads.ts";
import { startBackend } from "../jobs/backend.ts";
import { sha256 } from "../support/bytes.ts";
import { defer } from "../support/cleanup.ts";
import { until } from "../support/until.ts";
import { checksum } from "../support/wire.ts";
import { ABROAD, featureOptions, LARGE, SECRET, SMALL, SPLIT, SPLIT_REQUEST, visit } from "./scene.ts";
import { saveBucket } from "./snapshots.ts";

async function start(options: GatewayOptions) {
  const gateway = await createGateway(options);
  defer(() => gateway.close());
  const url = await gateway.listen();
  const put = async (name: string, grant = {}, { data = SMALL, owner = "ann" } = {}) =>
    (await visit(url, grant, owner)).put(data, { name });
  return { url, put, admin: createAdmin({ url, secret: SECRET }), close: () => gateway.close() };
}

/** A gateway whose jobs stay in their queues. Without Redis, no setting allows that. */
export async function startIdle(options: GatewayOptions) {
  const idle = mock.method(Node.prototype, "start", () => {});
  return start(options).finally(() => idle.mock.restore());
}

/** The second scene: files that are checked, confirmed, placed, resized and erased, each at some stage of that. */
export async function useFeatures(stores: GatewayOptions, eu) {
  const hook = await startBackend((response, { body }) => {
    if (!/^(waiting|large)/.test(body.data.name)) response.end('{"result": {"pages": 1}}');
  });
  const backend = await startBackend((response, { body }) =>
    response
      .writeHead(body.type === "upload.completed" && body.data.name === "unheard.txt" ? 500 : 204)
      .end(),
  );
  const options = { ...featureOptions(hook, backend, eu), ...stores };
  const done = await finishWork(await start(options));
  const begun = await leaveWork(await startIdle(options), hook);
  const uploads = Object.entries({ ...done.uploads, ...begun }).map(([role, { id, key }]) => [
    role,
    { id, key },
  ]);
  return { uploads: Object.fromEntries(uploads), pictures: done.pictures, eu: await saveBucket(eu) };
}

/** What takes jobs to bring about. */
async function finishWork({ url, put, admin, close }) {
  const data = await sharp({ create: { width: 8, height: 6, channels: 3, background: "teal" } })
    .png()
    .toBuffer();
  const uploads = {
    picture: await put("picture.png", {}, { data }),
    abroad: await put("abroad.txt", ABROAD),
    confirmed: await put("confirmed.txt", { confirmWithin: "1h" }),
    confirmable: await put("confirmable.txt", { confirmWithin: "1h" }),
    unconfirmed: await put("unconfirmed.txt", { confirmWithin: "1h" }),
    undeletable: await put("undeletable.txt", { delete: false }),
    unheard: await put("unheard.txt"),
    halfErased: await put("half-erased.png", { prefix: "tenants/red/" }, { data }),
    inErasedFolder: await put("erased.txt", { ...ABROAD, prefix: "tenants/blue/" }),
    ofErasedOwner: await put("erased.txt", {}, { owner: "bob" }),
  };
  await admin.confirmUpload(uploads.confirmed.id);
  for (const { id } of Object.values(uploads)) await until(async () => (await admin.getUpload(id)).sha256);
  const pictures = {};
  for (const variant of ["thumbnail", "small"]) {
    const link = await signLink({ url, secret: SECRET, file: uploads.picture.key, variant });
    pictures[variant] = sha256(Buffer.from(await (await fetch(link)).arrayBuffer()));
  }
  await until(async () => (await admin.listFailedWebhooks()).webhooks.length === 1);

  // This erasure has listed its folder, and has failed to delete what it found.
  const removal = mock.method(Uploads.prototype, "removeWithRecord", () =>
    Promise.reject(new Error("Down.")),
  );
  await admin.deleteFolder("tenants/red/");
  await until(() => removal.mock.callCount() > 1);
  await close();
  removal.mock.restore();
  return { uploads, pictures };
}

async function leaveWork({ url, put, admin, close }, hook) {
  const queued = await put("queued.txt");
  await admin.deleteFolder("tenants/blue/", { store: "eu" });
  await admin.deleteOwnersUploads("bob");

  // One range that the writer has adopted, and one further on that it has not.
  const { open, ask, sendLarge } = await visit(url, ABROAD);
  const split = (await open(SPLIT_REQUEST)).upload;
  const { id } = split;
  const { rangeSize } = await ask("split", { id });
  await ask("join", { id });
  const range = (offset: number) => ({ id, offset, data: SPLIT.subarray(offset, offset + rangeSize) });
  await ask("chunk", range(0));
  await ask("adopt", { id, receipt: (await ask("range", range(rangeSize))).receipt });
  await ask("range", range(5 * rangeSize));
  await ask("pause", { id });

  // The hook leaves these unanswered, so their objects are written and they stay `finishing`.
  const large = await sendLarge(LARGE.length);
  ask("finish", { id: large.id, crc32: checksum(LARGE) }).catch(() => {});
  for (const name of ["waiting-good.txt", "waiting-bad.txt"]) put(name).catch(() => {});
  const asked = (name: string) =>
    until(() => hook.calls.find(({ body }) => body.data.name === name)?.body.data);
  const waiting = {
    waitingLarge: await asked("large.txt"),
    waitingGood: await asked("waiting-good.txt"),
    waitingBad: await asked("waiting-bad.txt"),
  };
  await close();
  return { queued, split, ...waiting };
}
