import { once } from "node:events";
import { crc32 } from "node:zlib";
import { PartwayError } from "../../src/protocol/errors.ts";
import { rangeEnd } from "../../src/protocol/ranges.ts";
import { uploadId } from "../../src/uploads/session/ids.ts";
import { type Session, toUpload } from "../../src/uploads/session/session.ts";
import type { Writer } from "../../src/uploads/write/writer.ts";
import { unavailable } from "./calls.ts";
import { Client, damaged, someFile } from "./client.ts";
import { sendRanges } from "./lanes.ts";
import type { Node } from "./node.ts";
import { checkSuccess, promptly } from "./promises.ts";
import type { World } from "./world.ts";

/**
 * What a sender does about stored bytes that are not its file's. The library's client gives up, a careless
 * one never looks, and socketio-file-upload's, which has no checksum, starts over.
 */
type Manner = "gives up" | "careless" | "starts over";

/** One or two senders on one request key. The second may have other bytes. */
export async function nativeStory(world: World, name: string) {
  const { dice } = world;
  const manner = dice.pick<Manner>(["gives up", "gives up", "careless", "starts over"]);
  const file = someFile(world);
  const rival = someFile(world, manner === "starts over" ? undefined : file.length);
  const files = dice.pick([[file], [file], [file, file], [file, rival], [file, rival]]);
  const client = new Client(world, name, [...files]);
  client.story.tainted = manner === "careless";
  if (files.includes(rival) || manner === "careless")
    client.excuses.add("checksum_mismatch").add("key_reused");
  const id = uploadId(client.caller.owner, name);
  const senders = files.map(async (each) => {
    await world.clock.sleep(dice.span(1000));
    await send(client, each, manner);
  });
  await Promise.all([...senders, dice.chance(world.focus.meddling ?? 0.25) && client.meddle(id)]);

  // A request key can be used again as soon as its record has gone, for the same file or another.
  if (!dice.chance(world.ledger.histories.get(id)?.deletedUpTo ? 0.8 : 0.4)) return;
  while (world.ledger.sessions.records.has(id)) await world.clock.sleep(2000);
  const next = dice.pick([file, file, someFile(world, file.length), someFile(world)]);
  client.story.files.push(next);
  if (next !== file) client.excuses.add("key_reused").add("checksum_mismatch");
  await Promise.all([send(client, next, manner), dice.chance(0.2) && client.meddle(id)]);
}

async function send(client: Client, file: Buffer, manner: Manner) {
  let attempts = 0;
  const completed = await client.persist(() => {
    const resume = attempts++ > 0;
    return client.world.request((node) => attempt(client, node, file, manner, resume));
  });
  if (completed) await client.confirm(completed.id);
}

async function attempt(client: Client, node: Node, file: Buffer, manner: Manner, resume: boolean) {
  const { world, caller, story } = client;
  const size = manner === "starts over" ? null : file.length;
  const request = { key: story.name, name: story.name, size, resume };
  const id = uploadId(caller.owner, story.name);
  const { session, writer } = await promptly(world, node, id, () => node.uploads.open(caller, request));
  const isOurs = session.size === file.length && crc32(file.subarray(0, session.offset)) === session.crc32;
  if (!isOurs && writer && manner === "starts over") {
    const start = `${node.name} ${world.clock.now}`;
    await writer.startOver({ size: file.length, type: session.type, notes: { start } }).catch((error) => {
      writer.releaseInBackground();
      throw error;
    });
  } else if (!isOurs && !(writer && manner === "careless")) {
    writer?.releaseInBackground();
    throw new PartwayError("checksum_mismatch", "The gateway holds another file.");
  }
  if (!writer) return succeed(world, session, file);

  try {
    if (!(await sendChunks(client, writer, file, manner))) return undefined;
    return succeed(world, await writer.finish(manner === "starts over" ? undefined : crc32(file)), file);
  } catch (error) {
    if (error !== SILENCE) writer.releaseInBackground();
    throw error;
  }
}

const SILENCE = unavailable();

/** Resolves to whether it got to the end. */
async function sendChunks(client: Client, writer: Writer, file: Buffer, manner: Manner) {
  const { world } = client;
  const splits = manner !== "starts over" && world.dice.chance(world.focus.lanes ? 1 : 0.3);
  // Some clients' lanes are so slow that every byte also goes as a chunk.
  const patience = world.dice.pick([[0], [200, 15_000], [200, 15_000]]);
  const layout = splits ? await writer.split() : undefined;
  while (writer.position.received < file.length) {
    await client.dawdle();
    if (layout && world.dice.chance(0.8) && (await sendRanges(client, writer, file, layout, patience)))
      continue;
    while (writer.accepting && writer.position.limit === writer.position.received) {
      await once(writer, "position");
    }
    const { received, limit } = writer.position;
    const offset = world.mishap(0.1) ? world.dice.between(0, received) : received;
    const end = layout ? rangeEnd(received, file.length, layout) : received + client.chunkSize();
    const chunk = file.subarray(offset, Math.min(limit, end));
    writer.write(offset, manner === "careless" && world.mishap(0.05) ? damaged(chunk) : chunk);
    if (world.mishap(0.05)) throw SILENCE;
    if (world.mishap(0.05)) throw unavailable();
    if (world.mishap(0.08)) return void (await writer.release());
  }
  return true;
}

function succeed(world: World, session: Session, file: Buffer) {
  checkSuccess(world, { ...toUpload(session), crc32: crc32(file).toString(16).padStart(8, "0") });
  return session;
}
