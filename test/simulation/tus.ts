import { createHash } from "node:crypto";
import { Readable } from "node:stream";
import { crc32 } from "node:zlib";
import { hasCode } from "../../src/protocol/errors.ts";
import { formatCrc32 } from "../../src/protocol/upload.ts";
import { StatusError } from "../../src/transports/resumable/call.ts";
import { BODY_TYPE } from "../../src/transports/resumable/headers.ts";
import { head } from "../../src/transports/tus/head.ts";
import { patch } from "../../src/transports/tus/patch.ts";
import { post } from "../../src/transports/tus/post.ts";
import { unavailable } from "./calls.ts";
import { Client, damaged, someFile } from "./client.ts";
import { checkSuccess, promptly } from "./promises.ts";
import type { World } from "./world.ts";

type Headers = Record<string, string | number | undefined>;

const gate = { proxies: { publicOrigin: () => "http://node", strippedPrefix: () => "" } };

/** One file through the real tus handlers: of known or deferred length, with checksums or without. */
export async function tusStory(world: World, name: string) {
  const client = new Client(world, name, [someFile(world)]);
  let meddling: Promise<void> | undefined;
  const id = await upload(client, {}, (created) => {
    if (world.dice.chance(world.focus.meddling ?? 0.2)) meddling = client.meddle(created);
  });
  if (id) succeed(client, id);
  if (id) await client.confirm(id);
  await meddling;
}

/** Partials side by side, and then their concatenation. */
export async function concatenationStory(world: World, name: string) {
  const { dice } = world;
  const pieces = Array.from({ length: dice.between(1, 3) }, () => dice.bytes(dice.pick([9, 64, 100, 150])));
  const client = new Client(world, name, [Buffer.concat(pieces)]);
  const partials = pieces.map((piece, index) => new Client(world, `${name}-${index}`, [piece]));
  const ids = await Promise.all(partials.map((each) => upload(each, { "upload-concat": "partial" })));
  if (ids.includes(undefined)) return;
  if (dice.chance(0.1)) client.excuses.add("expired").add("not_found").add("cancelled");
  const meddling = client.excuses.has("expired") && partials[0].meddle(ids[0]);
  const headers = { ...named(name), "upload-concat": `final;${ids.join(" ")}` };
  const answer = await client.persist(() => exchange(client, post, "", headers));
  if (answer) succeed(client, idOf(answer));
  if (answer) await client.confirm(idOf(answer));
  if (answer && dice.chance(0.2)) await client.meddle(idOf(answer));
  await meddling;
}

/** Resolves to the id once an answer has shown the whole length as stored, which tus takes for success. */
function upload(client: Client, creation: Headers, onCreated = (_id: string) => {}) {
  const { world, story } = client;
  const [file] = story.files;
  const [deferred, checked] = [world.dice.chance(0.3), world.dice.chance(0.4)];
  let id: string | undefined;
  let known: { offset: number; sized: boolean } | undefined;

  const bodyFrom = (offset: number) => {
    const body = file.subarray(offset, world.mishap(0.4) ? offset + client.chunkSize() : undefined);
    const headers: Headers = {
      "content-type": BODY_TYPE,
      "upload-checksum": checked ? `sha1 ${createHash("sha1").update(body).digest("base64")}` : undefined,
    };
    const last = offset + body.length === file.length;
    return { headers, last, body: checked && world.mishap(0.2) ? damaged(body) : body };
  };

  return client.persist(async () => {
    const from = known;
    known = undefined;
    let answer: Headers;
    let sized = !deferred;
    if (!id) {
      const { headers, body } = world.dice.chance(0.4) ? bodyFrom(0) : {};
      const size = deferred ? { "upload-defer-length": 1 } : { "upload-length": file.length };
      answer = await exchange(
        client,
        post,
        "",
        { ...creation, ...named(story.name), ...size, ...headers },
        body,
      );
      id = idOf(answer);
      onCreated(id);
    } else if (!from) {
      answer = await exchange(client, head, id, {});
      sized = answer["upload-length"] !== undefined;
    } else {
      const { headers, body, last } = bodyFrom(from.offset);
      sized = from.sized || last;
      const place = { "upload-offset": from.offset, "upload-length": sized ? file.length : undefined };
      answer = await exchange(client, patch, id, { ...headers, ...place }, body);
    }
    known = { offset: Number(answer["upload-offset"]), sized };
    return known.offset === file.length && sized ? id : undefined;
  });
}

/** One request, whose body comes in chunks and may break off or go silent. */
function exchange(client: Client, handle, id: string, sent: Headers, body: Uint8Array = Buffer.alloc(0)) {
  const { world, caller } = client;
  return world.request(async (node) => {
    const texts = Object.entries(sent).map(([name, value]) => [name, value?.toString()]);
    const request = Object.assign(
      new Readable({ read() {} }).on("error", () => {}),
      {
        headers: { ...Object.fromEntries(texts), "content-length": `${body.length}` },
        complete: false,
      },
    );
    const headers: Headers = {};
    const reply = {
      request: { originalUrl: "/files" },
      header: (name, value) => Object.assign(headers, { [name]: value }),
      headers: (more) => Object.assign(headers, more),
      removeHeader() {},
    };
    void feed(client, request, body);
    world.trace(() => `${client.story.name} ${handle.name} on ${node.name} ${JSON.stringify(sent)}`);
    const { uploads } = node;
    // The limits on starting an upload are left out: a real backlog would be full at the simulation's sizes.
    const starter = {
      create: (wanted) => uploads.create(caller, wanted),
      open: (wanted, options) => uploads.open(caller, wanted, options),
      concatenate: (wanted, ids) => uploads.concatenate(caller, wanted, ids),
    };
    const admission = { admit: () => starter };
    const answer = () => handle({ uploads, admission, gate, caller, request, reply }, id);
    try {
      await (handle === head ? promptly(world, node, id, answer) : answer());
    } catch (error) {
      // A 460 asks for the same bytes again.
      throw error instanceof StatusError && hasCode(error, "checksum_mismatch") ? unavailable() : error;
    }
    return headers;
  });
}

async function feed(client: Client, request: Readable & { complete: boolean }, body: Uint8Array) {
  for (let offset = 0; offset < body.length; ) {
    await client.dawdle();
    const chunk = body.subarray(offset, offset + client.chunkSize());
    request.push(chunk);
    offset += chunk.length;
    if (client.world.mishap(0.08)) return void request.destroy(new Error("aborted"));
    if (client.world.mishap(0.02)) return;
  }
  request.complete = true;
  request.push(null);
}

const named = (name: string) => ({ "upload-metadata": `filename ${btoa(name)}` });

const idOf = ({ location }: Headers) => `${location}`.slice(-32);

function succeed({ world, story: { name, files } }: Client, id: string) {
  checkSuccess(world, {
    id,
    name,
    key: world.ledger.histories.get(id).key,
    crc32: formatCrc32(crc32(files[0])),
  });
}
