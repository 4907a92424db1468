import { expect, test } from "vitest";
import Ours from "../../src/siofu/index.ts";
import { Published, useTab } from "./browser.ts";
import { ALIKE } from "./scenarios.ts";
import { comparable, transcribe } from "./transcript.ts";

const visit = useTab();

test.each(ALIKE.map((each) => [each.name, each]))(
  "either half can move first: %s",
  async (_name, scenario) => {
    const run = async (script, server) => comparable(await transcribe(visit, scenario, { script, server }));
    const published = await run(Published, Published);
    expect(await run(Published, Ours)).toEqual(published);
    expect(await run(Ours, Published)).toEqual(published);
    if (scenario.slow) expect(await run(Ours, Ours)).toEqual(published);
  },
);
