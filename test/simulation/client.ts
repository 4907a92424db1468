import { type ErrorCode, PartwayError } from "../../src/protocol/errors.ts";
import { isEnded } from "../../src/protocol/upload.ts";
import type { Caller } from "../../src/uploads/rules/caller.ts";
import { isForbidden } from "./checks.ts";
import { count } from "./excuses.ts";
import type { Story } from "./ledger.ts";
import { RESUMES } from "./promises.ts";
import { CALM, PART, type World } from "./world.ts";

const MAX_ATTEMPTS = 60;
const NOT_REFUSED = "a client is not refused";

/** What all kinds of client share. */
export class Client {
  readonly world: World;
  readonly story: Story;
  readonly caller: Caller;
  /** Besides success, the answers that this story can honestly end in. */
  readonly excuses = new Set<ErrorCode>();

  constructor(world: World, name: string, files: Buffer[]) {
    this.world = world;
    const types = world.dice.chance(0.2) ? ["*/*"] : undefined;
    const confirmWithin = world.dice.chance(0.25) ? world.dice.pick([300, 3000, 40_000]) : undefined;
    // The partials of a concatenation are named after it. They share its owner, and the store that its token is
    // bound to.
    const owner = name.replace(/-.*/, "");
    const replace = world.sharing && !confirmWithin && world.dice.chance(0.5);
    const store =
      world.twoStores && world.dice.chance(0.5) ? "second" : world.ledger.stories.get(owner)?.store;
    this.story = { name, files, owner, store, replace };
    this.caller = { owner, grant: { types, confirmWithin, store } };
    if (confirmWithin) this.excuses.add("cancelled").add("not_found");
    if (world.sharing && !replace) this.excuses.add("key_exists");
    world.ledger.stories.set(name, this.story);
  }

  /** Repeats an attempt until it returns something. Returns nothing if it is refused, or walks away. */
  async persist<T>(attempt: () => Promise<T | undefined>): Promise<T | undefined> {
    const { world, story } = this;
    for (let calmAttempts = 0; calmAttempts < MAX_ATTEMPTS; ) {
      try {
        const result = await attempt();
        if (result) {
          count(world, NOT_REFUSED, false);
          return result;
        }
      } catch (error) {
        if (!(error instanceof PartwayError)) throw error;
        world.trace(() => `${story.name} hears ${error.code}`);
        if (!error.retryable) return this.#refused(error);
        await world.clock.sleep(world.dice.span(world.clock.now < CALM ? 5000 : 20_000));
      }
      if (world.mishap(0.02)) return undefined;
      if (world.clock.now > Math.max(CALM, world.troubledUntil)) calmAttempts++;
    }
    world.broken(RESUMES, `${story.name} is stuck`);
    return undefined;
  }

  /** Cancels or deletes an upload at some moment, as its owner might from another device, or has it erased. */
  async meddle(id: string) {
    const { world, caller } = this;
    const { ledger } = world;
    this.excuses.add("cancelled").add("not_found");
    await world.clock.sleep(world.dice.span(world.dice.pick([500, 500, 40_000])));
    const verb =
      world.focus.verb ??
      world.dice.pick(["cancel", "cancel", "remove", "remove", "remove", "erase", "erase"] as const);
    ledger.meddlers.add(caller.owner);
    if (verb === "erase") ledger.erased.add(caller.owner);
    await this.persist(() =>
      world.request(async ({ uploads }) => {
        world.trace(() => `${this.story.name}: ${verb}`);
        const before = ledger.sessions.records.get(id)?.session;
        const askedAt = world.clock.now;
        const lives = ledger.histories.get(id)?.comingsAndGoings;
        const asking = ledger.histories.get(id)?.excuses.cancelsAskedAt;
        asking?.add(askedAt);
        if (verb !== "erase") await uploads[verb](caller, id).finally(() => asking?.delete(askedAt));
        else if (before) await uploads.removeWithRecord(structuredClone(before));
        // If the record has come or gone meanwhile, the answer may be about another life.
        if (verb !== "cancel" && before && ledger.histories.get(id).comingsAndGoings === lives)
          ledger.files.noteRemoved(before, askedAt, verb === "erase" && !isEnded(before.state));
        world.loseAnswer();
        return true;
      }),
    );
  }

  /** The backend confirms a completed upload, often just as its deadline comes, or forgets to. */
  async confirm(id: string) {
    const { world, caller } = this;
    const { confirmWithin } = caller.grant;
    if (world.dice.chance(confirmWithin ? 0.3 : 0.8)) return;
    this.excuses.add("not_completed").add("not_found");
    await world.clock.sleep(world.dice.between(0, 2 * (confirmWithin ?? 300)));
    const session = await this.persist(() =>
      world.request(async ({ uploads }) => {
        const confirmed = await uploads.confirm({ owner: "backend", admin: true }, id);
        world.trace(() => `${this.story.name} is confirmed`);
        world.ledger.files.noteConfirmed(confirmed);
        world.loseAnswer();
        return confirmed;
      }),
    );
    if (session && world.dice.chance(0.5)) await this.meddle(id);
  }

  /** The wait between two chunks: now and then long enough for the tail to be parked, or the writer to let go. */
  dawdle() {
    const { world } = this;
    const time = world.mishap(0.03) ? world.dice.pick([11_000, 11_000, 61_000]) : world.dice.between(0, 8);
    return world.clock.sleep(time);
  }

  chunkSize() {
    return this.world.dice.pick([this.world.dice.between(1, 2 * PART), PART, PART / 2]);
  }

  #refused({ code, message }: PartwayError) {
    const { world, story } = this;
    if (this.excuses.has(code)) return undefined;
    if (code === "refused" && story.files.some((file) => isForbidden(world, file))) return undefined;
    if (code === "key_exists" && story.keyTaken) return undefined;
    const excused = [...world.ledger.histories.values()].some(
      (each) => each.story.name.startsWith(story.name) && each.excuses.refusal(code),
    );
    if (!count(world, NOT_REFUSED, excused))
      world.broken(RESUMES, `${story.name} was refused with ${code}: ${message}`);
    return undefined;
  }
}

/** Often on a part's edge, or a byte from it. */
export function someFile({ dice }: World, size = someSize(dice)) {
  return dice.bytes(size);
}

function someSize(dice: World["dice"]) {
  const edge = Math.max(0, dice.between(0, 3) * PART + dice.between(-1, 1));
  return dice.pick([edge, dice.between(1, PART), dice.between(PART, 4 * PART), dice.between(PART, 7 * PART)]);
}

export function damaged(bytes: Uint8Array) {
  return bytes.map((byte, at) => (at === 0 ? byte ^ 1 : byte));
}
