import { expect, test } from "vitest";
import { Wakeup } from "../../src/base/waiting.ts";
import { SendPacer } from "../../src/client/connection/send-pacer.ts";
import { FileCursor } from "../../src/client/files/file-cursor.ts";
import { Splitter } from "../../src/client/upload/splitter.ts";
import { KiB, MiB } from "../support/bytes.ts";
import { defer } from "../support/cleanup.ts";
import { until } from "../support/until.ts";

const size = 4 * MiB;
const layout = { from: 16 * KiB, rangeSize: 128 * KiB, partSize: 8 * MiB, ahead: 512 * KiB };

/** A connection that answers each message with the function of that name. */
function connectionThat(answers) {
  return {
    lost: undefined,
    messageLimit: MiB,
    pacer: new SendPacer(() => false),
    binary: (bytes) => bytes,
    allowTimeFor() {},
    notify() {},
    request: async (name, message) => answers[name.replace("partway:", "")](message),
  };
}

test("goes back to chunks when its only lane loses its connection while idle", async () => {
  const position = { received: 128 * KiB, stored: 0, limit: size };
  const node = connectionThat({
    split: () => layout,
    join: () => Promise.reject(new Error("busy")),
    adopt: ({ receipt }) => Object.assign(position, { received: Number(receipt) }),
  });
  const other = connectionThat({
    join: () => ({}),
    range: ({ offset, data }) => ({ receipt: `${offset + data.length}` }),
  });
  const stop = new AbortController();
  defer(() => stop.abort());
  const cursor = new FileCursor(new Blob([new Uint8Array(size)]));
  await cursor.seek(position.received, stop.signal);
  const splitter = new Splitter({
    node,
    id: "id",
    ownToken: {},
    cursor,
    size,
    signal: stop.signal,
    changed: new Wakeup(),
    borrow: (_signal, work) => work(other, {}),
    position: () => position,
    stored() {},
    receiptSent() {},
  });
  splitter.adjust(1);
  await until(() => splitter.chunkBytes === 0);
  let ended = false;
  splitter.run().then(() => (ended = true));
  await until(() => position.received === layout.ahead);

  other.lost = new Error("lost");
  await until(() => {
    splitter.adjust(0);
    return ended;
  });
  expect(cursor.offset).toBe(layout.ahead);
});
