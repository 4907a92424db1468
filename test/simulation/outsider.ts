import { isUnchecked } from "../../src/uploads/session/label.ts";
import type { StoredObject } from "./files.ts";
import { TRUTH } from "./promises.ts";
import type { World } from "./world.ts";

/** The key that start hooks give to several uploads. */
export const SHARED_KEY = "shared/report";

/** Someone with access to the bucket, who puts a file there and copies objects with their labels. */
export async function outsider(world: World) {
  const { clock, dice, ledger } = world;
  if (world.sharing && dice.chance(0.3))
    place(world, { key: SHARED_KEY, type: "text/plain", data: dice.bytes(9) });
  for (let copies = dice.pick([0, 0, 0, 4]); copies > 0; copies--) {
    await clock.sleep(dice.span(3000));
    const source = dice.pick([...ledger.objects.objects.values()].filter(({ label }) => label));
    const history = ledger.histories.get(source?.label.uploadId);
    if (!history || history.partial) continue;
    const unchecked = source.key !== history.key && !ledger.files.foreign.has(source);
    const ontoKey = unchecked && !ledger.objects.objects.has(history.key) && dice.chance(0.3);
    const copy = { ...source, label: { ...source.label }, key: ontoKey ? history.key : `copies/${copies}` };
    if (ontoKey) history.story.keyTaken = true;
    place(world, copy);
    const hidden = unchecked || isUnchecked(source);
    if (hidden === Boolean(await ledger.files.served(copy.key)))
      world.broken(TRUTH, `a copy of ${history.story.name} is ${hidden ? "served unchecked" : "not served"}`);
  }
}

function place(world: World, object: StoredObject) {
  world.trace(() => `an outsider writes ${object.key}`);
  world.ledger.files.foreign.add(object);
  world.ledger.objects.objects.set(object.key, object);
}
