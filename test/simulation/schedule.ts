import { START } from "./clock.ts";
import { nativeStory } from "./native.ts";
import { outsider } from "./outsider.ts";
import { checkMemory, checkRest, NOTHING_LEFT, RESUMES } from "./promises.ts";
import { concatenationStory, tusStory } from "./tus.ts";
import { type Focus, World } from "./world.ts";

const STORIES = [nativeStory, nativeStory, nativeStory, tusStory, tusStory, concatenationStory];
const DEADLINE = START + 3_600_000;
const MAX_STEPS = 100_000;

/** Plays the schedule of one seed to its end, or to the first broken promise. */
export async function runSchedule(seed: number, focus: Focus = {}, print?: (line: string) => void) {
  const world = new World(seed, focus, print);
  const { clock, dice, ledger } = world;
  const crashed = (error: Error) => world.broken("no unexpected error", `${error?.stack}`);
  process.on("unhandledRejection", crashed);
  const restore = clock.install(dice);
  const runUntil = async (done: () => boolean) => {
    await clock.run(() => {
      checkMemory(world);
      return !world.breach && !done() && clock.now < DEADLINE && clock.steps < MAX_STEPS;
    });
    return done();
  };

  try {
    for (let count = dice.between(1, 3); count > 0; count--) world.startNode();
    let clients = dice.pick(world.sharing ? [2, 2, 3] : [1, 1, 1, 1, 2, 3]);
    clock.after(0, () => outsider(world));
    for (let index = 0; index < clients; index++) {
      const play = focus.lanes ? nativeStory : dice.pick(STORIES);
      clock.after(dice.span(300), () => play(world, `file${index}`).then(() => clients--));
    }
    const leaving = dice.pick(world.nodes);
    if (dice.chance(0.15)) clock.after(dice.span(2000), () => leaving.shutDown(), leaving);

    if (!(await runUntil(() => clients === 0))) world.broken(RESUMES, "a client waits for ever");
    // Late writes and idle writers get their time, even if no record is left.
    const quiet = clock.now + 2 * world.policy.idleTimeout;
    const gone = await runUntil(() => clock.now > quiet && ledger.sessions.records.size === 0);
    if (!gone) world.broken(NOTHING_LEFT, "a record stays for ever");
    world.calm = true;
    for (const node of world.nodes) clock.after(0, () => node.uploads.sweeper.stop(), node);
    await runUntil(() => false);
    if (clock.now >= DEADLINE) world.broken(NOTHING_LEFT, "a timer runs for ever");
    await checkRest(world);
  } catch (error) {
    crashed(error);
  } finally {
    restore();
    process.off("unhandledRejection", crashed);
  }
  const endings = [...ledger.histories.values()].flatMap((history) => [...history.endings]);
  return {
    breach: world.breach,
    steps: clock.steps,
    tally: world.tally,
    seen: [...world.faults, ...endings.map((ending) => ending.replace(/,.*/, ""))],
  };
}
