import { expect, test } from "vitest";
import { MiB, seededBytes } from "../support/bytes.ts";
import { rig } from "./rig.ts";

// The file takes over a minute. Socket.IO drops a client whose heartbeat is stuck behind it after 45 s.
test.concurrent.each(["websocket", "polling"] as const)(
  "at 32 kB/s one connection outlasts its heartbeats, and sends each byte once, over %s",
  async (transport) => {
    const { client, proxy, expectStored } = await rig();
    const bytes = seededBytes(2 * MiB);
    proxy.throttle(32_000);
    const task = client({ transports: [transport] }).upload(new Blob([bytes]));
    const reconnected = new Promise<never>((_, reject) =>
      task.on("state", (state) => state === "reconnecting" && reject(new Error("It had to reconnect."))),
    );
    await expectStored(await Promise.race([task.done, reconnected]), bytes);
    // Polling sends base64, and headers with each request.
    expect(proxy.bytes.up).toBeLessThan(bytes.length * (transport === "polling" ? 1.5 : 1.05));
  },
);
