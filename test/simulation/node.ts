import type { Log } from "../../src/base/log.ts";
import { ObjectStores } from "../../src/uploads/index.ts";
import type { ObjectInfo } from "../../src/uploads/objects/object-store.ts";
import { Uploads } from "../../src/uploads/uploads.ts";
import type { Peers } from "../../src/uploads/write/peers.ts";
import { remote } from "./calls.ts";
import { finishCheck } from "./checks.ts";
import type { Process } from "./clock.ts";
import { SHARED_KEY } from "./outsider.ts";
import type { World } from "./world.ts";

/** One gateway process: the real `Uploads`, with the network between it and everything else. */
export class Node implements Process {
  dead = false;
  frozenUntil = 0;
  /** Until when a fault has slowed it. */
  troubledUntil = 0;
  /** Until when each store is out of its reach. */
  readonly cutOff = new Map<object, number>();
  /** How to break each connection that waits for an answer. */
  readonly connections = new Set<() => void>();
  /** Its latest look at a key, and the step in which it heard the answer. */
  look?: { step: number; found: Partial<ObjectInfo> };
  readonly name: string;
  readonly skew: number;
  /** A node reads the store's clock before it serves, and no fault can befall that. */
  starting = true;
  readonly uploads: Uploads;
  readonly #world: World;
  #release: (id: string) => Promise<void>;

  constructor(world: World, name: string) {
    const { sessions, backend, stores } = world.ledger;
    this.#world = world;
    this.name = name;
    this.skew = world.dice.pick([0, 0, 15_000, -15_000, 3_600_000, -3_600_000]);
    const objects = new ObjectStores(this.#log()).add(undefined, {
      objects: remote(stores.unnamed, world, this),
    });
    if (world.twoStores) objects.add("second", { objects: remote(stores.second, world, this) });
    this.uploads = new Uploads({
      objects,
      sessions: remote(sessions, world, this),
      announce: remote(backend, world, this).announce,
      checks: Object.fromEntries(world.checks.map((check) => [check, finishCheck(world, this, check)])),
      beforeStart: world.sharing
        ? ({ name }) => ({ key: SHARED_KEY, replace: world.ledger.stories.get(name).replace })
        : [],
      peers: this.#peers(),
      policy: world.policy,
      watchLoad: () => () => world.clock.now % 3000 < 2000,
      log: this.#log(),
    });
    void this.uploads.clock.sync();
    this.starting = false;
    world.clock.after(world.dice.between(0, 5000), () => this.uploads.sweeper.start(), this);
  }

  freeze(time: number) {
    this.frozenUntil = this.#world.clock.now + time;
    this.troubledUntil = Math.max(this.troubledUntil, this.frozenUntil);
  }

  crash() {
    if (this.dead) return;
    this.dead = true;
    for (const reset of this.connections) this.#world.clock.after(1, reset);
    this.#world.replace(this);
  }

  /** As on SIGTERM. */
  async shutDown() {
    this.#world.trace(() => `${this.name} drains`);
    await this.uploads.drain(this.#world.dice.span(20_000));
    await this.uploads.close(2000);
    this.crash();
  }

  #peers(): Peers {
    const { clock, dice } = this.#world;
    return {
      node: this.name,
      onRelease: (release) => {
        this.#release = release;
      },
      askToRelease: (name, id, timeout) =>
        new Promise((resolve) => {
          const answer = (delay = dice.between(1, 10)) => clock.after(delay, resolve, this);
          const other = this.#world.nodes.find((node) => node.name === name);
          if (!other || this.#world.mishap(0.2)) return void answer();
          answer(timeout);
          clock.after(dice.between(1, 10), () => other.#release(id).then(() => answer()), other);
        }),
    };
  }

  #log(): Log {
    const note = (fields: { why?: string }, message: string) =>
      this.#world.trace(() => `${this.name} logs: ${message} ${fields.why ?? ""}`);
    return {
      debug() {},
      info: note,
      warn: note,
      error: ({ err }: { err?: Error }) => this.#world.broken("no unexpected error", `${err?.stack}`),
    };
  }
}
