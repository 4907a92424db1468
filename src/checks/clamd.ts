import { once } from "node:events";
import { connect, type NetConnectOpts, type Socket } from "node:net";
import { setImmediate } from "node:timers/promises";
import { gzipSync } from "node:zlib";
import { SECOND } from "../base/durations.ts";
import { explainNetworkFault } from "../base/network-faults.ts";
import { abortable } from "../base/waiting.ts";

const DEFAULT_PORT = 3310;
const CONNECT_TIMEOUT = 5 * SECOND;
const MAX_REPLY_LENGTH = 1024;
/** More layers than clamd's MaxRecursion can be set to. */
const PROBE_LAYERS = 102;

type Chunks = AsyncIterable<Uint8Array> | Iterable<Uint8Array>;

/** What clamd made of a file. `name` is the signature that matched, or what stopped the scan. */
export type ScanOutcome = { found: "nothing" } | { found: "malware" | "limit" | "unreadable"; name: string };

/** Reads `tcp://host:3310` or `unix:///path`. Returns undefined for anything else. */
export function parseClamdUrl(text: string): NetConnectOpts | undefined {
  const path = /^unix:\/\/(\/.+)$/i.exec(text)?.[1];
  if (path) return { path };
  if (!/^tcp:\/\/[^/?#@]+\/?$/i.test(text) || !URL.canParse(text)) return undefined;
  const { hostname, port } = new URL(text);
  return { host: hostname.replace(/^\[(.+)\]$/, "$1"), port: port ? Number(port) : DEFAULT_PORT };
}

/** A client of ClamAV's daemon. Each scan has a connection of its own, and holds one chunk at a time. */
export class Clamd {
  readonly #address: NetConnectOpts;
  readonly #timeout: number;

  /** `timeout` is how long clamd may be silent, in milliseconds. It is silent for as long as it scans. */
  constructor(url: string, timeout: number) {
    const address = parseClamdUrl(url);
    if (!address) throw new TypeError("A clamd URL is tcp://host:3310 or unix:///path.");
    this.#address = address;
    this.#timeout = timeout;
  }

  /** Streams bytes to clamd with its INSTREAM command. Rejects unless clamd gives a verdict on all of them. */
  async scan(chunks: Chunks, signal = new AbortController().signal): Promise<ScanOutcome> {
    const socket = connect({ ...this.#address, timeout: CONNECT_TIMEOUT, noDelay: true });
    socket.on("timeout", () => socket.destroy(new Error(`no answer within ${socket.timeout} ms`)));
    let sentAll = false;
    const send = async (): Promise<void> => {
      await once(socket, "connect");
      socket.setTimeout(this.#timeout);
      await write(socket, Buffer.from("zINSTREAM\0"));
      for await (const chunk of chunks) {
        if (socket.destroyed) return;
        // A chunk of no bytes would tell clamd that the file has ended.
        if (chunk.length > 0) await write(socket, lengthPrefix(chunk.length), chunk);
      }
      sentAll = true;
      await write(socket, lengthPrefix(0));
    };
    try {
      const reply = readReply(socket);
      send().catch((error) => socket.destroy(error));
      return outcomeOf(await abortable(signal, reply), sentAll);
    } catch (error) {
      signal.throwIfAborted();
      const fault = error as NodeJS.ErrnoException;
      throw new Error(`The scan by clamd failed: ${explainNetworkFault(fault) ?? fault.message}`);
    } finally {
      socket.destroy();
    }
  }

  /**
   * Whether clamd has AlertExceedsMax on. Without it, clamd says OK for a file that a limit kept it from
   * reading. No command shows the option, so this scans a few kilobytes that are nested past any limit.
   */
  async reportsLimits(signal?: AbortSignal): Promise<boolean> {
    let nested = Buffer.from("Partway asks whether clamd reports its limits.");
    for (let layer = 0; layer < PROBE_LAYERS; layer++) nested = gzipSync(nested);
    return (await this.scan([nested], signal)).found === "limit";
  }
}

function lengthPrefix(length: number): Buffer {
  const prefix = Buffer.alloc(4);
  prefix.writeUInt32BE(length);
  return prefix;
}

/**
 * Resolves once the socket has taken the bytes and has had a turn to read. clamd answers a stream that is too
 * long and then hangs up, and a write that failed first would discard that answer.
 */
async function write(socket: Socket, ...pieces: Uint8Array[]): Promise<void> {
  socket.cork();
  const written = pieces.map((piece) => new Promise((resolve) => socket.write(piece, resolve)));
  socket.uncork();
  await Promise.all(written);
  await setImmediate();
}

function readReply(socket: Socket): Promise<string> {
  return new Promise((resolve, reject) => {
    let text = "";
    socket.setEncoding("latin1").on("data", (more) => {
      text += more;
      if (text.includes("\0")) resolve(text.slice(0, text.indexOf("\0")));
      else if (text.length > MAX_REPLY_LENGTH) reject(new Error("the answer is not clamd's"));
    });
    socket.on("error", reject).on("close", () => reject(new Error("it hung up without a verdict")));
  });
}

function outcomeOf(reply: string, sentAll: boolean): ScanOutcome {
  if (reply === "stream: OK" && sentAll) return { found: "nothing" };
  if (reply.startsWith("INSTREAM size limit exceeded")) return { found: "limit", name: "StreamMaxLength" };
  const name = /^stream: ([ -~]+) FOUND$/.exec(reply)?.[1];
  if (!name) throw new Error(`it answered ${JSON.stringify(reply.slice(0, 200))}`);
  if (name.startsWith("Heuristics.Limits.Exceeded")) return { found: "limit", name };
  return { found: /^Heuristics\.(Encrypted|Broken)\./.test(name) ? "unreadable" : "malware", name };
}
