import { expect, it } from "vitest";
import type { Peers } from "../../src/uploads/write/peers.ts";
import { until } from "../support/until.ts";

/** Longer than any test may take, so a wait that ends has not timed out. */
export const NEVER = 3_600_000;

/** Resolves once `asker` reaches `holder`, whose subscription takes a moment. */
export async function untilHeard(asker: Peers, holder: Peers) {
  let heard = false;
  holder.onRelease(async () => {
    heard = true;
  });
  await until(() => asker.askToRelease(holder.node, "probe", 1000).then(() => heard));
}

/** What Peers promises between nodes. `join` adds one. */
export function peersConformance(join: () => Peers & { close(): Promise<void> }) {
  async function pair() {
    const [a, b] = [join(), join()];
    await untilHeard(a, b);
    await untilHeard(b, a);
    return [a, b];
  }

  it("waits until the holder has let go of each upload", async () => {
    const [a, b] = await pair();
    const released = new Set();
    b.onRelease(async (id) => {
      await new Promise((resolve) => setTimeout(resolve, 30));
      released.add(id);
    });
    const ids = Array.from({ length: 20 }, (_, n) => `upload-${n}`);
    const seen = await Promise.all(
      ids.map((id) => a.askToRelease(b.node, id, NEVER).then(() => released.has(id))),
    );
    expect(seen).toEqual(ids.map(() => true));
  });

  it("does not wait for a node that has left, or never was", async () => {
    const [a, b] = await pair();
    await b.close();
    await expect(a.askToRelease(b.node, "upload", NEVER)).resolves.toBeUndefined();
    await expect(a.askToRelease("nobody", "upload", NEVER)).resolves.toBeUndefined();
  });

  it("does not wait for a holder that failed to park", async () => {
    const [a, b] = await pair();
    b.onRelease(() => Promise.reject(new Error("S3 is down")));
    await expect(a.askToRelease(b.node, "upload", NEVER)).resolves.toBeUndefined();
  });

  it("gives up on a holder that hangs", async () => {
    const [a, b] = await pair();
    b.onRelease(() => new Promise(() => {}));
    await expect(a.askToRelease(b.node, "upload", 20)).resolves.toBeUndefined();
  });
}
