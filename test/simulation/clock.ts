import crypto from "node:crypto";
import { syncBuiltinESMExports } from "node:module";
import type { Dice } from "./dice.ts";

export const START = Date.UTC(2030, 0, 1);

const TURNS_AT_ONCE = 32;

/** A node. Nothing of a dead one ever runs, and a frozen one's steps wait. */
export interface Process {
  dead: boolean;
  frozenUntil: number;
  /** How far its machine's clock is ahead. */
  skew: number;
}

interface Step {
  at: number;
  run(): void;
  /** Absent for clients, stores and the network, which never stop. */
  on?: Process;
}

/** Virtual time. It runs one step at a time, each with all the promise callbacks that follow from it. */
export class Clock {
  now = START;
  steps = 0;
  /** Latest first. */
  readonly #queue: Step[] = [];
  #running?: Process;

  after(delay: number, run: () => void, on?: Process) {
    return this.#enqueue({ at: this.now + delay, run, on });
  }

  /** The caller goes on in the process that it is in. */
  sleep(delay: number) {
    return new Promise<void>((resolve) => this.after(delay, resolve, this.#running));
  }

  /** Takes steps while there are any, and `goOn` says so. It is asked once all that a step set off has run. */
  run(goOn: () => boolean) {
    return new Promise<void>((resolve, reject) => {
      let [waiting, over] = [0, false];
      const turn = () => {
        if (over) return;
        try {
          over = !goOn() || !this.#step();
          if (over) return resolve();
        } catch (error) {
          over = true;
          return reject(error);
        }
        if (--waiting === 0) queueTurns();
      };
      // Node runs all promise callbacks between two immediates, and polls for I/O only after each batch.
      const queueTurns = () => {
        for (; waiting < TURNS_AT_ONCE; waiting++) setImmediate(turn);
      };
      queueTurns();
    });
  }

  /** Returns false if there is nothing left to do. */
  #step() {
    const step = this.#queue.pop();
    if (!step) return false;
    if (step.on?.dead) return true;
    this.now = step.at;
    if (step.on && step.on.frozenUntil > this.now) {
      step.at = step.on.frozenUntil;
      this.#enqueue(step);
      return true;
    }
    this.#running = step.on;
    this.steps++;
    step.run();
    return true;
  }

  /** Takes over this process's time and chance. Returns the function that gives them back. */
  install(dice: Dice) {
    let issued = 0;
    const stop = (timer?: { stop(): void }) => timer?.stop();
    const restore = [
      replace(globalThis, {
        setTimeout: (run, delay) => this.#timer(run, delay, false),
        setInterval: (run, delay) => this.#timer(run, delay, true),
        clearTimeout: stop,
        clearInterval: stop,
        // The in-memory session store copies with this.
        structuredClone: copyAsJson,
      }),
      replace(Date, { now: () => this.now + (this.#running?.skew ?? 0) }),
      replace(performance, { now: () => this.now - START }),
      replace(Math, { random: dice.next }),
      replace(crypto, { randomUUID: () => `u${++issued}` }),
    ];
    syncBuiltinESMExports();
    return () => {
      for (const each of restore) each();
    };
  }

  #enqueue(step: Step) {
    this.#queue.splice(this.#queue.findLastIndex(({ at }) => at > step.at) + 1, 0, step);
    return step;
  }

  /** As Node's: `refresh` restarts one that has fired, but not one that was cleared. */
  #timer(run: () => void, delay: number, repeats: boolean) {
    const on = this.#running;
    let step: Step | undefined;
    let stopped = false;
    const cancel = () => {
      const index = step ? this.#queue.indexOf(step) : -1;
      if (index >= 0) this.#queue.splice(index, 1);
    };
    const fire = () => {
      if (repeats) refresh();
      run();
    };
    const refresh = () => {
      cancel();
      if (!stopped) step = this.after(Math.max(1, Math.round(delay)), fire, on);
    };
    refresh();
    return {
      refresh,
      stop() {
        stopped = true;
        cancel();
      },
    };
  }
}

/** What the real session stores make of a value, at a third of the cost of JSON. */
function copyAsJson(value) {
  if (typeof value !== "object" || value === null) return value;
  if (Array.isArray(value)) return value.map(copyAsJson);
  const copy = { ...value };
  for (const name in copy) if (typeof copy[name] === "object") copy[name] = copyAsJson(copy[name]);
  return copy;
}

function replace(target: object, members: object) {
  const originals = Object.fromEntries(Object.keys(members).map((name) => [name, target[name]]));
  Object.assign(target, members);
  return () => Object.assign(target, originals);
}
