import { KiB } from "../../base/sizes.ts";
import { busy } from "./budget.ts";
import type { Free } from "./usage.ts";

/** A message of at most this many bytes is always admitted, so that a full backlog blocks no finish or cancel. */
const ALWAYS_ADMITTED = 4 * KiB;
/** What a value costs in memory beside its text or bytes. */
const VALUE_COST = 64;

/**
 * Bounds the memory of messages that a node has read from its sockets and not yet handled. They wait for a
 * token check, for a store or for an earlier message, and Socket.IO cannot hold their senders back.
 */
export class Backlog {
  #room: number;

  constructor(limit: number) {
    this.#room = limit;
  }

  /** Throws `busy` if there is no room for this message. */
  enter(message: unknown): Free {
    let weight = weigh(message);
    if (weight <= ALWAYS_ADMITTED) return () => {};
    if (weight > this.#room) throw busy("Too much is waiting on this node. Try again.");
    this.#room -= weight;
    return () => {
      this.#room += weight;
      weight = 0;
    };
  }
}

/** Estimates a message's memory in bytes. It does not recurse, because the sender chooses the nesting depth. */
function weigh(message: unknown): number {
  let weight = 0;
  for (const rest = [message]; rest.length > 0; weight += VALUE_COST) {
    const value = rest.pop();
    if (typeof value === "string") weight += value.length;
    else if (ArrayBuffer.isView(value) || value instanceof ArrayBuffer) weight += value.byteLength;
    else if (Array.isArray(value)) for (const item of value) rest.push(item);
    else if (typeof value === "object" && value) for (const pair of Object.entries(value)) rest.push(...pair);
  }
  return weight;
}
