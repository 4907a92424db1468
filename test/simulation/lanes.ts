import { type ErrorCode, hasCode, PartwayError } from "../../src/protocol/errors.ts";
import { isRangeStart, type RangeLayout, rangeEnd } from "../../src/protocol/ranges.ts";
import type { Writer } from "../../src/uploads/write/writer.ts";
import { type Client, damaged } from "./client.ts";
import { NO_DAMAGE } from "./promises.ts";

interface Range {
  start: number;
  bytes: Uint8Array;
}

/**
 * Sends the next few ranges side by side to any nodes, and has the writer adopt as many as are stored within
 * one of `waits`. Lanes die with their nodes, stall, repeat, overlap, arrive late and carry other bytes. Resolves to whether the
 * writer moved on.
 */
export async function sendRanges(
  client: Client,
  writer: Writer,
  file: Buffer,
  layout: RangeLayout,
  waits: number[],
) {
  const { world } = client;
  const { dice } = world;
  const began = writer.position.received;
  if (!isRangeStart(began, layout)) return false;
  const receipts: Promise<string | undefined>[] = [];
  for (let start = began, count = dice.between(1, 10); start < file.length && count > 0; count--) {
    const range = { start, bytes: file.subarray(start, rangeEnd(start, file.length, layout)) };
    const isDamaged = client.story.tainted && world.mishap(0.03);
    const copies = [store(client, writer, isDamaged ? { start, bytes: damaged(range.bytes) } : range)];
    if (world.mishap(0.2)) copies.push(store(client, writer, range, dice.span(3000)));
    const forged = { start, bytes: damaged(range.bytes) };
    if (world.mishap(0.25)) void store(client, writer, forged, dice.span(dice.pick([300, 2000, 20_000])));
    const misplaced = {
      start,
      bytes: file.subarray(start, start + range.bytes.length + dice.between(1, 70)),
    };
    receipts.push(world.mishap(0.15) ? store(client, writer, misplaced) : Promise.race(copies));
    start += range.bytes.length;
  }
  for (const pending of receipts) {
    const receipt = await Promise.race([pending, world.clock.sleep(dice.pick(waits))]);
    // A client that goes on after a missing receipt offers the writer a range that would leave a gap.
    if (!receipt && !world.mishap(0.5)) break;
    if (receipt) adopt(client, writer, receipt);
  }
  return writer.position.received > began;
}

/** Resolves to the receipt, or to nothing if the lane failed. */
async function store({ world, caller }: Client, writer: Writer, { start, bytes }: Range, delay = 0) {
  await world.clock.sleep(delay);
  const sent = world.request(async ({ uploads }) => {
    const lane = await uploads.join(caller, writer.session.id);
    return lane.store(start, bytes).finally(lane.close);
  });
  return sent.catch((error) => {
    if (!(error instanceof PartwayError)) throw error;
    world.trace(() => `the lane at ${start} hears ${error.code}`);
    return undefined;
  });
}

function adopt({ world }: Client, writer: Writer, receipt: string) {
  const attempt = (text: string, ...refusals: ErrorCode[]) => {
    const { received } = writer.position;
    try {
      writer.adopt(text);
    } catch (error) {
      if (!hasCode(error, ...refusals)) throw error;
      if (writer.position.received !== received)
        world.broken(NO_DAMAGE, "a refused receipt moved the writer");
    }
  };
  // An altered receipt can only do damage where the writer would adopt its range.
  const follows = receipt.startsWith(`${writer.position.received}.`);
  if (world.mishap(0.05) && follows) attempt(receipt.replace(/^(\d+\.\d+)\.\d+/, "$1.1"), "invalid_request");
  // A lane signs for whichever writer it finds, and that may be a rival's.
  attempt(receipt, "wrong_offset", "invalid_request");
  if (world.mishap(0.1)) attempt(receipt, "wrong_offset", "invalid_request");
}
