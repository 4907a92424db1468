import { abortable, Wakeup } from "../../base/waiting.ts";
import type { OwnToken } from "../../protocol/messages.ts";
import type { NodeConnection } from "../connection/node-connection.ts";

/** A node from before lanes never answers a join. */
const JOIN_TIMEOUT = 5000;

/** One connection while it carries one upload's ranges. */
export class Lane {
  readonly node: NodeConnection;
  /** Whether it may be given ranges. */
  open = false;
  /** How many of its ranges have not been answered. */
  inFlight = 0;
  /** Milliseconds that its latest range took. */
  lastDuration = 0;
  readonly #id: string;
  #failure?: unknown;
  readonly #changed = new Wakeup();

  constructor(node: NodeConnection, id: string) {
    this.node = node;
    this.#id = id;
  }

  /** Joins the upload, and lasts until the lane has been retired and is idle. Rejects if a request failed. */
  async run(ownToken: OwnToken, signal: AbortSignal, opened: () => void): Promise<void> {
    const { node } = this;
    const id = this.#id;
    try {
      const joined = node.request("partway:join", { id, ...ownToken });
      node.pacer.track(0, joined);
      await abortable(signal, abortable(AbortSignal.timeout(JOIN_TIMEOUT), joined));
      this.open = true;
      opened();
      while (this.open || this.inFlight > 0) await this.#changed.wait(signal);
      if (this.#failure) throw this.#failure;
    } finally {
      this.open = false;
      void node.notify("partway:leave", { id });
    }
  }

  /** Takes no more ranges, after `failure` if one is given. */
  retire(failure?: unknown): void {
    this.open = false;
    this.#failure ??= failure;
    this.#changed.wake();
  }

  /** Resolves to the range's receipt. `sharers` is how many lanes share the link. */
  async send(offset: number, bytes: Uint8Array, sharers: number): Promise<string> {
    const { node } = this;
    const sentAt = performance.now();
    const reply = node.request("partway:range", { id: this.#id, offset, data: node.binary(bytes) });
    node.pacer.track(bytes.length, reply);
    node.allowTimeFor(bytes.length * sharers, reply);
    this.inFlight++;
    try {
      return (await reply).receipt;
    } finally {
      this.lastDuration = performance.now() - sentAt;
      this.inFlight--;
      this.#changed.wake();
    }
  }
}
