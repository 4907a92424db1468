import { createServer, request } from "node:http";
import { setTimeout as sleep } from "node:timers/promises";
import { describe, expect, test } from "vitest";
import { watchPeakMemory } from "../../bench/support/memory.ts";
import { listen } from "../../infra/ports.ts";
import { MiB } from "../support/bytes.ts";
import { defer } from "../support/cleanup.ts";
import { until } from "../support/until.ts";
import { checksum } from "../support/wire.ts";
import { connectRaw, frame, framed, type ParserName, PING } from "./raw.ts";
import { startTarget, type Target } from "./target.ts";

/** A gateway that kept one of the floods below would pass this, or run out of heap. */
const MAX_RESIDENT = 320 * MiB;
const SMALL = {
  NODE_OPTIONS: "--max-old-space-size=128",
  PARTWAY_MEMORY_BUDGET: "32MiB",
  PARTWAY_MAX_FILE_SIZE: "1GiB",
};

/** Lets `flood` loose on a gateway with little memory, which has to come through it. */
async function withstands(parser: ParserName, flood: (target: Target) => Promise<unknown>, env = {}) {
  const target = await startTarget(parser, { ...SMALL, ...env });
  const peak = watchPeakMemory(target);
  await Promise.race([flood(target), target.exited]);
  await target.expectUnharmed();
  console.log(`${expect.getState().currentTestName}: ${Math.round(peak() / MiB)} MiB resident`);
  expect(peak()).toBeLessThan(MAX_RESIDENT);
}

const times = <T>(count: number, each: (index: number) => Promise<T>) =>
  Promise.all(Array.from({ length: count }, (_, index) => each(index)));

/** Writes until the gateway closes the connection or stops reading. Resolves to whether it did either. */
async function isStopped({ socket, closed }, bytes: Buffer, most: number) {
  for (let sent = 0; sent < most; sent += bytes.length) {
    const written = new Promise((resolve) => socket.write(bytes, (error) => resolve(!error)));
    if (!(await Promise.race([written, closed, sleep(3000, false, { ref: false })]))) return true;
  }
  return false;
}

const repeated = (bytes: Buffer, count: number) => Buffer.concat(Array(count).fill(bytes));
const hex = (text: string) => Buffer.from(text, "hex");

describe("before authentication", () => {
  test("500 connections that each leave a message of 2 MiB unfinished are closed", () =>
    withstands("default", (target) => {
      const most = frame(Buffer.alloc(2 * MiB)).subarray(0, -1);
      return times(500, async () =>
        expect(await (await connectRaw(target)).exchange(most, "never")).toBe(false),
      );
    }));

  test("500 long-polling bodies of 2 MiB are cut off", () =>
    withstands("default", async ({ url }) => {
      const address = `${url}/socket.io/?EIO=4&transport=polling`;
      const body = Buffer.alloc(2 * MiB - 1, "4");
      await times(500, async () => {
        const { sid } = JSON.parse((await (await fetch(address)).text()).slice(1));
        const post = request(`${address}&sid=${sid}`, { method: "POST", agent: false });
        post.on("error", () => {}).write(body);
        await new Promise((resolve) => post.once("close", resolve));
      });
    }));

  test("5,000 connections that send objects and never join are closed, and others still get in", () =>
    withstands("default", async (target) => {
      const waiting = frame(`451-["event",[${"{},".repeat(3000)}0]]`);
      const closings = [];
      for (let batch = 0; batch < 25; batch++) {
        const raws = await times(200, () => connectRaw(target));
        for (const [index, { socket }] of raws.entries()) if (index % 4 === 0) socket.write(waiting);
        closings.push(...raws.map(({ closed }) => closed));
        await target.connect();
      }
      await Promise.all(closings);
    }));
});

describe.each([
  ["before", false],
  ["after", true],
])("%s authentication, a connection is closed", (_, joins) => {
  const refusesEach = (messages: Record<string, Buffer>) => async (target: Target) => {
    for (const [what, bytes] of Object.entries(messages)) {
      const raw = await connectRaw(target);
      if (joins) await raw.join();
      expect(await raw.survives(bytes), what).toBe(false);
    }
  };

  test("for JSON that is too large, too deep or has too many attachments", () => {
    const event = (json: string) => frame(`42["partway:open",${json}]`);
    const attachment = frame(Buffer.alloc(2 * MiB));
    const messages = {
      large: event(`"${"a".repeat(2 * MiB)}"`),
      deep: event("[".repeat(1_000_000) + "]".repeat(1_000_000)),
      wide: event(`[${"{},".repeat(690_000)}0]`),
      attachments: Buffer.concat([frame('4510-["partway:chunk"]'), repeated(attachment, 10)]),
    };
    return withstands("default", refusesEach(messages));
  });

  test("for msgpack that is too deep, claims more than it holds, or is no event", () => {
    const event = (data: unknown[]) => framed("msgpack", { type: 2, data });
    const messages = {
      deep: frame(Buffer.alloc(MiB, 0x91)),
      "a buffer of 4 GiB": frame(hex("c9fffffff000")),
      "arrays of 32 million": frame(repeated(hex("dd01ffffff"), 100)),
      "a million arguments": event(["partway:open", ...Array(1_000_000).fill(0)]),
      "an object for a name": event([{ toString: 0 }]),
      "a reserved name": event(["disconnect"]),
    };
    return withstands("msgpack", refusesEach(messages));
  });
});

describe("a client that never reads", () => {
  test.each([
    ["acks", repeated(frame('421["partway:pause"]'), 5000)],
    ["pongs", repeated(frame(Buffer.alloc(125), PING), 5000)],
  ])("its %s is stopped", (_, bytes) =>
    withstands("default", async (target) => {
      const raw = await connectRaw(target);
      await raw.join();
      raw.socket.pause();
      expect(await isStopped(raw, bytes, 500 * MiB)).toBe(true);
    }),
  );
});

describe("requests that have to wait are refused past the limit", () => {
  const data = Buffer.alloc(MiB);
  const whole = { version: 1, name: "file.bin", size: data.length, data, crc32: checksum(data) };

  /** A server that answers nothing. */
  async function silentServer() {
    const server = createServer();
    defer(() => server.close().closeAllConnections());
    return `http://127.0.0.1:${await listen(server)}/`;
  }

  /** Sends a request 500 times, and resolves once the gateway has read them all. */
  async function flood(target: Target, first: unknown[], each: (index: number) => unknown[]) {
    const raw = await connectRaw(target);
    await raw.join();
    let refused = false;
    raw.socket.on("data", (heard) => {
      refused ||= heard.includes("Too much is waiting");
    });
    raw.socket.write(framed("default", { type: 2, data: first }));
    for (let index = 0; index < 500; index++) {
      const bytes = framed("default", { type: 2, id: index, data: each(index) });
      await new Promise((resolve) => raw.socket.write(bytes, resolve));
    }
    expect(await raw.survives(Buffer.alloc(0))).toBe(true);
    await until(() => refused);
  }

  const unknownKey = `${btoa('{"alg":"RS256","kid":"new"}').replaceAll("=", "")}.e30.AAAA`;

  test.each([
    ["opens with their data", (index) => ["partway:open", { ...whole, key: `a request key for ${index}` }]],
    [
      "long names",
      () => ["partway:open", { version: 1, key: "k".repeat(16), size: 1, name: "n".repeat(MiB) }],
    ],
    ["socketio-file-upload's starts", (id) => ["siofu_start", { id, name: "a", meta: "m".repeat(MiB) }]],
  ])("%s, behind a token's slow check", async (_, each) => {
    const env = { PARTWAY_JWKS_URL: await silentServer(), PARTWAY_JWT_AUDIENCE: "uploads" };
    await withstands(
      "default",
      (target) => flood(target, ["partway:auth", { token: unknownKey }], each),
      env,
    );
  });

  test("opens with their data, all of one upload", () =>
    withstands("default", async (target) => {
      const { open } = await target.connect();
      const replies = await times(200, () => open({ ...whole, key: "one key for them all" }));
      expect(replies.filter(({ ok, error }) => !ok && error.code !== "busy")).toEqual([]);
    }));
});
