import { DEFAULT_POLICY, type Policy } from "../../src/uploads/policy.ts";
import { FAULTS, type Fault, unavailable } from "./calls.ts";
import type { Check } from "./checks.ts";
import { Clock, START } from "./clock.ts";
import { Dice } from "./dice.ts";
import type { Tally } from "./excuses.ts";
import { Ledger } from "./ledger.ts";
import { Node } from "./node.ts";
import { SHARED_KEY } from "./outsider.ts";

export const PART = 64;
/** After this, clients make no more mistakes, and everything has to come to an end. */
export const CALM = START + 120_000;

/** Fixes some of a schedule's choices, so that the need for one safeguard arises often. */
export interface Focus {
  faults?: Fault[];
  checks?: Check[];
  sharing?: boolean;
  /** Every client is native, and sends ranges if it can. */
  lanes?: boolean;
  /** Most writes to the shared key are slow. */
  slowToKey?: boolean;
  /** What every meddler does. */
  verb?: "cancel" | "remove" | "erase";
  /** The share of uploads that somebody meddles with before they complete. */
  meddling?: number;
}

/** One schedule's nodes, stores and faults. */
export class World {
  readonly clock = new Clock();
  readonly dice: Dice;
  readonly ledger: Ledger;
  readonly nodes: Node[] = [];
  readonly policy: Policy;
  readonly focus: Focus;
  /** What files must pass, in order. */
  readonly checks: Check[];
  /** Whether a start hook gives every upload the same key. */
  readonly sharing: boolean;
  /** What the object store can do beyond the least that is asked of it. */
  readonly store: { conditionalComplete: boolean; move: boolean };
  /** Whether there is a named store beside the default one. */
  readonly twoStores: boolean;
  readonly faults: Fault[] = [];
  readonly tally: Tally = new Map();
  /** The first promise that was broken, and how. */
  breach?: string;
  /** Set for the last steps, in which the stores no longer fail. */
  calm = false;
  /** Until when an outage or a full store may refuse even a client that does everything right. */
  troubledUntil = 0;
  lastFaultAt = 0;
  readonly #print?: (line: string) => void;
  readonly #kinds: Fault[];
  readonly #rate: number;
  #started = 0;

  constructor(seed: number, focus: Focus, print?: (line: string) => void) {
    this.focus = focus;
    const dice = new Dice(seed);
    this.dice = dice;
    this.#print = print;
    // With only some kinds in each schedule, the rare ones get to meet each other.
    this.#kinds =
      focus.faults ?? FAULTS.filter((fault) => dice.chance(fault === "lost sessions" ? 0.08 : 0.4));
    this.checks = focus.checks ?? dice.pick<Check[]>([[], [], [], ["hook"], ["scan", "hook"]]);
    this.sharing = focus.sharing ?? dice.chance(0.2);
    // The two stores share their keys here, so they cannot both hold the shared one.
    this.twoStores = dice.chance(0.3) && !this.sharing;
    this.store = { conditionalComplete: dice.chance(0.5), move: dice.chance(0.3) };
    this.ledger = new Ledger(this);
    this.#rate = dice.pick([0.02, 0.05, 0.1, 0.2]);
    this.policy = {
      ...DEFAULT_POLICY,
      // An owner's files take no note, one for their folder, and one each.
      keyTemplate: dice.pick([DEFAULT_POLICY.keyTemplate, "{owner}/{id}/{name}", "uploads/{id}/{name}"]),
      ownerNotes: true,
      partSize: PART,
      memoryBudget: dice.pick([2, 3, 4, 64]) * PART,
      retryTimeout: dice.pick([200, 5000]),
      uploadTtl: 200_000,
      retention: dice.pick([15_000, 100_000, 100_000]),
      sweepInterval: dice.pick([8000, 30_000, 30_000]),
    };
  }

  /** Some faults are saved for later, when records are dropped and their ids are used again. */
  get #mostFaults() {
    return this.clock.now < START + 60_000 ? 16 : 24;
  }

  startNode() {
    this.nodes.push(new Node(this, `node${++this.#started}`));
  }

  replace(dead: Node) {
    this.nodes.splice(this.nodes.indexOf(dead), 1);
    this.startNode();
  }

  /** Whether something that is this likely to go wrong does. */
  mishap(probability: number) {
    return this.clock.now < CALM && this.dice.chance(probability);
  }

  /** Faults are drawn to commits and to the calls that end an upload, where they can do the most harm. */
  drawFault(method: string, key?: string): Fault | undefined {
    if (this.focus.slowToKey && key === SHARED_KEY && /^(put$|complete)/.test(method) && this.mishap(0.7))
      return "slow request";
    const weight =
      {
        swap: 1.5,
        judge: 3,
        completeMultipart: 3,
        move: 3,
        remove: 3,
        delete: 2,
        list: 2,
        listMultiparts: 2,
        due: 0.2,
      }[method] ?? 1;
    if (this.calm || this.#kinds.length === 0 || this.faults.length >= this.#mostFaults) return undefined;
    if (!this.dice.chance(weight * this.#rate)) return undefined;
    const fault = this.dice.pick(this.#kinds);
    // The one call that is not safe to repeat. Only the core does so, knowingly, after a lost reply.
    if (fault === "repeat" && method === "createMultipart") return undefined;
    this.faults.push(fault);
    this.lastFaultAt = this.clock.now;
    return fault;
  }

  /** What was answered a moment ago is what the session store can least afford to lose. */
  loseAnswer() {
    if (!this.#kinds.includes("lost writes") || !this.mishap(0.7)) return;
    this.faults.push("lost writes");
    this.lastFaultAt = this.clock.now;
    this.clock.after(this.dice.span(50), () =>
      this.ledger.lose(this.dice.between(1, this.dice.pick([3, 8]))),
    );
  }

  /** A client's request to any node. If the client stops waiting, the node carries on with it unawares. */
  request<T>(work: (node: Node) => Promise<T>): Promise<T> {
    const { clock, dice } = this;
    const node = dice.pick(this.nodes);
    return new Promise((resolve, reject) => {
      const reset = () => reject(unavailable());
      if (this.mishap(0.15)) clock.after(dice.span(3000), reset);
      node.connections.add(reset);
      const serve = async () => {
        const [result] = await Promise.allSettled([work(node)]);
        node.connections.delete(reset);
        clock.after(1, () => (result.status === "fulfilled" ? resolve(result.value) : reject(result.reason)));
      };
      clock.after(1, serve, node);
    });
  }

  broken(promise: string, how: string) {
    this.breach ??= `${promise}: ${how}`;
  }

  get tracing() {
    return this.#print !== undefined;
  }

  trace(line: () => string) {
    this.#print?.(`${`${this.clock.now - START}`.padStart(7)} ${line()}`);
  }
}
