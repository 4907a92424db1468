import { afterEach, expect, test, vi } from "vitest";
import { checksum, connect, contentOf, json, outcome } from "../access/callers.ts";
import { KiB, MiB, seededBytes, sha256 } from "../support/bytes.ts";
import { stopDate } from "../support/clock.ts";
import { JWT_SECRET, sharedStores, startGateway, tokenFor } from "../support/gateway.ts";
import { isRangeKey } from "../support/lanes.ts";
import { s3Proxy } from "../support/s3-proxy.ts";
import { until } from "../support/until.ts";

const RANGE = 128 * KiB;
const file = seededBytes(3 * RANGE + 5);
const ann = await tokenFor("ann");
const { options, bucket } = await sharedStores();
const settings = { ...options, jwtSecret: [JWT_SECRET] };
const [a, b] = await Promise.all([startGateway(settings), startGateway(settings)]);

afterEach(() => vi.restoreAllMocks());

/** An upload that is open on node A with its first range's worth sent as a chunk, and a lane of it on node B. */
async function split({ token = ann, size = file.length, head = file } = {}) {
  const [writer, lane] = [await connect(a, token), await connect(b, token)];
  const request = { key: crypto.randomUUID(), size };
  const { id } = await writer.open(request);
  const layout = await writer.ask("split", { id });
  await lane.ask("join", { id });
  const sendHead = () => writer.ask("chunk", { id, offset: 0, data: head.subarray(0, RANGE) });
  const send = (offset: number, data = file.subarray(offset, offset + RANGE)) =>
    lane.ask("range", { id, offset, data });
  const adopt = ({ receipt }) => writer.ask("adopt", { id, receipt });
  const ranges = async () => (await bucket.keys()).filter((key) => key.includes(id) && isRangeKey(key));
  async function finishWhole() {
    const { upload } = await writer.ask("finish", { id, crc32: checksum(file) });
    expect(sha256(await contentOf(b, upload, ann))).toBe(sha256(file));
    await expect.poll(ranges).toEqual([]);
  }
  return { id, request, layout, writer, lane, sendHead, send, adopt, ranges, finishWhole };
}

test("ranges reach another node in any order, and the writer adopts them in the file's", async () => {
  const { layout, sendHead, send, adopt, finishWhole } = await split();
  expect(layout).toEqual({ ok: true, from: 16 * KiB, rangeSize: RANGE, partSize: 8 * MiB, ahead: 40 * MiB });
  const [third, second, first] = [await send(3 * RANGE), await send(2 * RANGE), await send(RANGE)];
  await expect(adopt(first)).rejects.toMatchObject({ code: "wrong_offset", offset: 0 });
  await sendHead();
  await expect(adopt(second)).rejects.toMatchObject({ code: "wrong_offset", offset: RANGE });
  for (const receipt of [first, second, first]) await adopt(receipt);
  expect(await adopt(third)).toMatchObject({ received: file.length });
  await finishWhole();
});

test("a range that is not one of the layout is refused with the reason, and stores nothing", async () => {
  const { send, ranges } = await split({ size: 64 * MiB - 1 });
  const size = 256 * KiB;
  const refusals = [
    ["the first bytes, which show the type", 0, size, "invalid_request"],
    ["across two ranges", size + 1, size, "invalid_request"],
    ["too short", size, size - 1, "invalid_request"],
    ["too long", size, 2 * size, "invalid_request"],
    ["empty", size, 0, "invalid_request"],
    ["past the file's end", 64 * MiB - size, size, "size_mismatch"],
    ["too far ahead", 40 * MiB, size, "window_exceeded"],
  ] as const;
  for (const [what, offset, length, code] of refusals) {
    expect(await outcome(send(offset, Buffer.alloc(length))), what).toBe(code);
  }
  expect(await ranges()).toEqual([]);
});

test("a range that overlaps stored bytes is refused", async () => {
  const { id, request, writer, send, ranges } = await split();
  await writer.ask("chunk", { id, offset: 0, data: file.subarray(0, RANGE + 1) });
  await writer.ask("pause", { id });
  await writer.open(request);
  await expect(send(RANGE)).rejects.toMatchObject({ code: "wrong_offset", offset: RANGE + 1 });
  expect(await ranges()).toEqual([]);
});

test("a range may come twice, but other bytes never replace it", async () => {
  const { id, writer, sendHead, send, adopt, finishWhole } = await split();
  await sendHead();
  await adopt(await send(RANGE));
  expect(await outcome(send(RANGE))).toBe("ok");
  expect(await outcome(send(RANGE, Buffer.alloc(RANGE)))).toBe("checksum_mismatch");
  await send(2 * RANGE, Buffer.alloc(RANGE));
  await writer.ask("chunk", { id, offset: 2 * RANGE, data: file.subarray(2 * RANGE) });
  await finishWhole();
});

test("a range that was damaged on its way publishes nothing", async () => {
  const { id, writer, sendHead, send, adopt } = await split();
  await sendHead();
  await adopt(await send(RANGE, Buffer.alloc(RANGE)));
  await writer.ask("chunk", { id, offset: 2 * RANGE, data: file.subarray(2 * RANGE) });
  expect(await outcome(writer.ask("finish", { id, crc32: checksum(file) }))).toBe("checksum_mismatch");
  expect(await bucket.keys()).not.toContainEqual(expect.stringMatching(`^uploads/.*${id}`));
});

test("a receipt counts only unchanged, for its own upload, and until that is opened again", async () => {
  const [mine, other] = [await split(), await split()];
  await mine.sendHead();
  const { receipt } = await mine.send(RANGE);
  const longer = receipt.replace(`.${2 * RANGE}.`, `.${3 * RANGE}.`);
  for (const wrong of [await other.send(RANGE), { receipt: longer }, { receipt: "" }]) {
    expect(await outcome(mine.adopt(wrong))).toBe("invalid_request");
  }
  await mine.writer.ask("pause", { id: mine.id });
  await mine.writer.open(mine.request);
  expect(await outcome(mine.adopt({ receipt }))).toBe("invalid_request");
  expect(await mine.adopt(await mine.send(RANGE))).toMatchObject({ received: 2 * RANGE });
});

test("adopted ranges are stored bytes for the next writer, and a cancel removes every range", async () => {
  const { id, request, lane, sendHead, send, adopt, ranges } = await split();
  await sendHead();
  await adopt(await send(RANGE));
  await send(3 * RANGE);
  const crc32 = checksum(file.subarray(0, 2 * RANGE));
  expect(await lane.open(request)).toMatchObject({ offset: 2 * RANGE, crc32 });
  await lane.ask("cancel", { id });
  expect(await outcome(send(2 * RANGE))).toBe("cancelled");
  await expect.poll(ranges).toEqual([]);
});

test("a range that reaches the store after its upload has ended is removed", async () => {
  const s3 = await s3Proxy(bucket.endpoint);
  const lane = await connect(await startGateway({ ...settings, s3Endpoint: s3.endpoint }), ann);
  const { id, writer, send, ranges } = await split();
  await send(2 * RANGE);
  await lane.ask("join", { id });
  const held = s3.hold(({ operation, key }) => operation === "PutObject" && isRangeKey(key));
  const late = lane.ask("range", { id, offset: RANGE, data: file.subarray(RANGE, 2 * RANGE) });
  await until(() => held.caught.length);
  await writer.ask("cancel", { id });
  await expect.poll(ranges).toEqual([]);
  held.release();
  await late;
  await expect.poll(ranges).toEqual([]);
});

test("lanes do not get a file past its grant's types", async () => {
  const token = await tokenFor("ann", { grant: { types: ["image/png"] } });
  const [writer, lane] = [await connect(a, token), await connect(b, token)];
  const { id } = await writer.open({ size: file.length, name: "a.png", type: "image/png" });
  await writer.ask("split", { id });
  await lane.ask("join", { id });
  await lane.ask("range", { id, offset: RANGE, data: file.subarray(RANGE, 2 * RANGE) });
  await writer.ask("chunk", { id, offset: 0, data: Buffer.alloc(RANGE, "<html>") });
  await until(async () => (await json(a, `GET /v1/uploads/${id}`, ann)).error?.code === "type_not_allowed");
  await expect.poll(async () => (await bucket.keys()).filter((key) => key.includes(id))).toEqual([]);
});

test("a lane ends with its token, and when its connection changes hands", async () => {
  const { id, lane, send } = await split({ token: await tokenFor("ann", { ttl: 20_000 }) });
  const withOwnToken = await connect(b, ann);
  await withOwnToken.ask("join", { id, token: await tokenFor("ann", { ttl: 20_000 }) });
  const now = Date.now;
  vi.spyOn(Date, "now").mockImplementation(() => now() + 21_000);
  expect(await outcome(send(RANGE))).toBe("token_expired");
  const range = { id, offset: RANGE, data: file.subarray(RANGE, 2 * RANGE) };
  expect(await outcome(withOwnToken.ask("range", range))).toBe("token_expired");
  await lane.ask("auth", { token: await tokenFor("ann") });
  expect(await outcome(send(RANGE))).toBe("ok");
  await lane.ask("auth", { token: await tokenFor("bob") });
  expect(await outcome(send(2 * RANGE))).toBe("not_open");
});

test("a cancel does not refund the bytes that lanes could store", async () => {
  const token = await tokenFor("cy", { grant: { dailyBytes: file.length + RANGE } });
  stopDate();
  const { id, writer, send } = await split({ token });
  await send(RANGE);
  await writer.ask("cancel", { id });
  expect(await outcome(writer.open({ size: file.length }))).toBe("daily_limit_reached");
});

test("an upload takes no range before its split, and a stream cannot be split", async () => {
  const link = await connect(a, ann);
  const { id } = await link.open({ size: file.length });
  await link.ask("join", { id });
  const range = { id, offset: RANGE, data: file.subarray(RANGE, 2 * RANGE) };
  expect(await outcome(link.ask("range", range))).toBe("not_open");
  const stream = await link.open({ version: 1.2, size: null });
  for (const name of ["split", "join"]) {
    await expect(link.ask(name, { id: stream.id })).rejects.toMatchObject({
      message: expect.stringContaining("stream"),
    });
  }
});

test("one connection is a lane of four uploads at most, and a node lends lanes a part of its memory", async () => {
  const small = await startGateway({ jwtSecret: [JWT_SECRET], memoryBudget: 32 * MiB, maxFileSize: MiB });
  const writer = await connect(small, ann);
  const ids = [];
  while (ids.length < 5) ids.push((await writer.open({ size: file.length })).id);
  const join = (link, id: string) => outcome(link.ask("join", { id }));
  const answers = [];
  for (const id of ids) answers.push(await join(writer, id));
  expect(answers).toEqual(["ok", "ok", "ok", "ok", "busy"]);

  const lanes = await Promise.all(Array.from({ length: 50 }, () => connect(small, ann)));
  expect(new Set(await Promise.all(lanes.map((lane) => join(lane, ids[0]))))).toEqual(
    new Set(["ok", "busy"]),
  );
  await writer.ask("split", { id: ids[0] });
  await writer.ask("range", { id: ids[0], offset: RANGE, data: file.subarray(RANGE, 2 * RANGE) });
  const open = { version: 1, key: crypto.randomUUID(), name: "a", size: 1 };
  expect(await writer.ask("open", open)).not.toHaveProperty("lanes");
  for (const lane of lanes) lane.socket.close();
  await writer.ask("leave", { id: ids[0] });
  await until(async () => (await join(writer, ids[4])) === "ok");
});

test("with lanes switched off, none is offered or taken", async () => {
  const link = await connect(await startGateway({ ...settings, lanes: false }), ann);
  const request = { version: 1, key: crypto.randomUUID(), name: "a", size: file.length };
  const reply = await link.ask("open", request);
  expect(reply).not.toHaveProperty("lanes");
  expect(await outcome(link.ask("join", { id: reply.upload.id }))).toBe("forbidden");
  expect(await (await connect(a, ann)).ask("open", request)).toHaveProperty("lanes", true);
});
