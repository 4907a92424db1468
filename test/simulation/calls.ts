import { PartwayError } from "../../src/protocol/errors.ts";
import type { ObjectInfo } from "../../src/uploads/objects/object-store.ts";
import type { Node } from "./node.ts";
import type { World } from "./world.ts";

/** What can befall any one call to a store or to the job queue. */
export const FAULTS = [
  "refusal",
  "lost reply",
  "repeat",
  "late write",
  "slow request",
  "slow reply",
  "outage",
  "freeze",
  "crash before",
  "crash after",
  "lost writes",
  "lost sessions",
  "full store",
] as const;

export type Fault = (typeof FAULTS)[number];

/** The longest that a request or a reply is under way, and that a node freezes. Together, under `grace`. */
export const LONGEST_DELAY = 25_000;

export const unavailable = () => new PartwayError("unavailable", "No answer came.");

/** What is known of a call as it is sent. */
export interface Call {
  caller: string;
  /** What its node has just learnt of the key, if it is acting on that. Empty if the key was free. */
  look?: Partial<ObjectInfo>;
  /** Set on a write that cannot have a condition: it is to replace what it saw, or the store would ignore one. */
  unconditional?: boolean;
}

/** A store as one node sees it, across a network. */
export function remote<T extends object>(store: T, world: World, node: Node): T {
  const methods = {};
  const bind = (method: string) =>
    store[method] && ((...args: unknown[]) => call(world, node, store, method, args));
  return new Proxy(store, { get: (_store, method: string) => (methods[method] ??= bind(method)) });
}

function call(world: World, node: Node, store: object, method: string, args) {
  const { clock, dice } = world;
  const signal = args.find((arg) => arg instanceof AbortSignal);
  const sent = args.filter((arg) => arg !== signal);
  if (node.dead) return new Promise(() => {});
  if (signal?.aborted) return Promise.reject(signal.reason);
  // Most of a schedule is sweepers that find nothing, which is not worth a trip.
  if (method === "due" && !world.ledger.isAnyDue()) return Promise.resolve([]);
  if (method === "list" && args[0].after && !world.ledger.isAnyOlder(args[0].after))
    return Promise.resolve([]);
  if (method === "time" && (node.starting || !world.mishap(0.1))) return Promise.resolve(clock.now);
  const details: Call = {
    caller: node.name,
    look: node.look?.step === clock.steps ? node.look.found : undefined,
  };

  const fault = node.cutOff.get(store) > clock.now ? "refusal" : world.drawFault(method, args[0]?.key);
  const brief = () => dice.between(1, 10);
  const long = () => dice.pick([dice.span(LONGEST_DELAY), dice.between(1, LONGEST_DELAY)]);
  const there = fault === "slow request" || fault === "late write" ? long() : brief();
  const back = fault === "slow reply" ? long() : brief();
  if (fault) {
    world.trace(() => `${node.name} ${method}: ${fault}`);
    node.troubledUntil = Math.max(node.troubledUntil, clock.now + there + back);
  }
  if (fault === "outage") node.cutOff.set(store, clock.now + long());
  if (fault === "full store") world.ledger.fullUntil = clock.now + long();
  world.troubledUntil = Math.max(world.troubledUntil, node.cutOff.get(store) ?? 0, world.ledger.fullUntil);
  if (fault === "freeze") node.freeze(long());
  if (fault === "crash before" || fault === "crash after") node.crash();

  return new Promise((resolve, reject) => {
    // An abort ends the wait, but what is on the wire still lands.
    const abort = () => reject(signal?.reason);
    signal?.addEventListener("abort", abort);
    const reply = (delay: number, settle: () => void) =>
      clock.after(
        delay,
        () => {
          signal?.removeEventListener("abort", abort);
          settle();
        },
        node,
      );
    const land = () => world.ledger.apply(details, store, method, sent);
    const arrive = async () => {
      const [result] = await Promise.allSettled([land()]);
      if (fault === "lost writes") clock.after(dice.span(500), () => world.ledger.lose(dice.between(1, 6)));
      if (fault === "lost sessions") world.ledger.lose(Infinity);
      if (fault === "late write" || fault === "lost reply") return;
      reply(back, () => {
        if (result.status === "rejected") return reject(result.reason);
        if (method === "stat") node.look = { step: clock.steps, found: result.value ?? {} };
        resolve(result.value);
      });
    };

    if (["refusal", "outage", "late write", "lost reply"].includes(fault)) {
      reply(fault === "lost reply" ? there + back : back, () => reject(unavailable()));
    }
    if (["refusal", "outage", "crash before"].includes(fault)) return;
    if (fault !== "repeat") return void clock.after(there, arrive);
    clock.after(there, () => land().catch(() => {}));
    clock.after(there + dice.span(200), arrive);
  });
}
