import sharp from "sharp";
import { describe, expect, test, vi } from "vitest";
import Uploader from "../../src/siofu/index.ts";
import { servicesOf } from "../../src/siofu/on-gateway.ts";
import { file, startServer } from "../imports/source.ts";
import { IMPORTS, userOf } from "../imports/user.ts";
import { dropIn, rawClient, startHttp } from "../siofu/app.ts";
import { seededBytes, sha256 } from "../support/bytes.ts";
import { built } from "../support/services.ts";
import { until } from "../support/until.ts";
import { BYTES } from "../tus/wire.ts";
import { heldHook, rig } from "./rig.ts";

const bytes = seededBytes(2000);
const byName = ({ name }) => (name.startsWith("bad") ? { refuse: "Not this." } : { result: name });

/** Shortens a gateway's waits, so that a test need not sit out a lease or a minute of retries. */
const hurry = (gateway, retryTimeout: number) =>
  Object.assign(servicesOf(gateway).uploads.policy, { retryTimeout, lease: 600, sweepInterval: 100 });

describe("tus", () => {
  const SENDS = {
    PATCH: async (tus) => tus.patch(await tus.create(bytes.length), 0, bytes),
    "POST with a body": (tus) => tus.post({ "upload-length": bytes.length, ...BYTES }, bytes),
    concatenation: async (tus) =>
      tus.final([await tus.partial(bytes.subarray(0, 500)), await tus.partial(bytes.subarray(500))]),
  };
  const FULL = `${bytes.length}`;

  test.each(Object.keys(SENDS))("%s: no answer has the full offset while the check runs", async (how) => {
    const hook = heldHook();
    const { tus, gateway } = await rig(hook.options);
    Object.assign(servicesOf(gateway).uploads.policy, { retryTimeout: 30 });
    let answered = false;
    const sent = SENDS[how](tus).finally(() => (answered = true));
    const { upload, answer } = await hook.asked();
    const head = await tus.head(upload.id);
    expect([head.status, head.headers["upload-offset"]]).toEqual([
      how === "concatenation" ? 200 : 423,
      undefined,
    ]);
    expect(answered).toBe(false);

    answer({ result: "fine" });
    expect((await sent).headers["upload-offset"]).toBe(FULL);
    expect(await tus.offset(upload.id)).toBe(bytes.length);
    expect((await tus.upload(upload.id)).result).toBe("fine");
    expect(hook.calls).toHaveLength(1);
  });

  test.each(Object.keys(SENDS))("%s: nor while the check is down, nor after a refusal", async (how) => {
    const beforeComplete = vi.fn().mockRejectedValue(new Error("down"));
    const { tus, gateway, untilNoFile } = await rig({ beforeComplete });
    hurry(gateway, 0);
    const sent = await SENDS[how](tus);
    const [[{ id }]] = beforeComplete.mock.calls;
    expect(sent.status).toBe(how === "POST with a body" ? 201 : 423);
    for (const { headers } of [sent, await tus.head(id)]) expect(headers["upload-offset"]).not.toBe(FULL);

    beforeComplete.mockResolvedValue({ refuse: "Not this." });
    await until(async () => (await tus.head(id)).status === 410);
    expect((await tus.upload(id)).error).toEqual({ code: "refused", message: "Not this." });
    await untilNoFile();
  });

  test("a refusal answers the request that sent the last byte", async () => {
    const { tus } = await rig({ beforeComplete: () => ({ refuse: "Not this." }) });
    for (const send of Object.values(SENDS))
      expect(await send(tus)).toMatchObject({ status: 403, detail: "Not this." });
  });
});

describe("a check that is down for longer than the gateway retries", () => {
  async function flaky(options = {}) {
    let failures = 2;
    const beforeComplete = (upload) => (failures-- > 0 ? Promise.reject(new Error("down")) : byName(upload));
    const rigged = await rig({ beforeComplete, ...options });
    hurry(rigged.gateway, 0);
    return rigged;
  }

  test("is waited out by our client, which then has the result", async () => {
    const { upload } = await flaky();
    expect(await upload(bytes, "good")).toMatchObject({ state: "completed", result: "good" });
  });

  test("is waited out for socketio-file-upload's client, which cannot retry", async () => {
    const { gateway, token } = await flaky();
    const client = await rawClient(gateway.url, { auth: { token } });
    expect(await client.send({ id: 0, name: "good" }, bytes)).toMatchObject({
      success: true,
      detail: { result: "good" },
    });
    expect(await client.send({ id: 1, name: "bad" }, bytes)).toMatchObject({ message: "Not this." });
  });

  test("is waited out by an app's SocketIOFileUpload, which saves only the file that passed", async () => {
    const { gateway, token } = await flaky();
    const { io, url } = await startHttp();
    const saved = [];
    io.on("connection", (socket) => {
      new Uploader({ gateway }).on("saved", ({ file }) => saved.push(file.upload.result)).listen(socket);
    });
    const resumable = await dropIn(url, {}, { auth: { token } });
    expect(await resumable.send(new File([bytes], "good"))).toMatchObject([
      { success: true, detail: { result: "good" } },
    ]);
    expect(await resumable.send(new File([bytes], "bad"))).toMatchObject([
      { type: "error", message: "Not this." },
    ]);
    const original = await rawClient(url, { auth: { token } });
    expect(await original.send({ id: 0, name: "bad" }, bytes)).toMatchObject({ message: "Not this." });
    expect(saved).toEqual(["good"]);
  });

  test("is waited out by an import, which fetches its source once", async () => {
    const { gateway, token } = await flaky(IMPORTS);
    const source = await startServer(file(bytes));
    const user = userOf(gateway, token);
    expect(await user.import(`${source.url}/good`)).toMatchObject({ result: "good", stored: sha256(bytes) });
    expect(source.requests).toHaveLength(1);
    expect(await user.import(`${source.url}/bad`)).toMatchObject({
      state: "failed",
      error: { code: "refused" },
    });
  });
});

test("a thumbnail and a hash are made only after the verdict", async () => {
  await built();
  const hook = heldHook();
  const { upload, tus, announced } = await rig({ ...hook.options, sha256: true });
  const picture = await sharp({ create: { width: 8, height: 8, channels: 3, background: "red" } })
    .png()
    .toBuffer();
  void upload(picture, "held.png").catch(() => {});
  const held = await hook.asked(0);
  const passed = upload(picture, "passed.png");
  (await hook.asked(1)).answer({});
  // The later file has been through the queue, so a job for the earlier one would have run by now.
  const { data } = await until(() => announced().find(({ type }) => type === "upload.processed"));
  expect(data).toMatchObject({ id: (await passed).id, sha256: sha256(picture), thumbnail: { width: 8 } });
  expect(await tus.upload(held.upload.id)).not.toHaveProperty("sha256");
  expect(await tus.upload(held.upload.id)).not.toHaveProperty("thumbnail");
  held.answer({});
  await until(async () => (await tus.upload(held.upload.id)).sha256);
});
