import { PartwayError } from "../../src/protocol/errors.ts";
import type { FinishCheck } from "../../src/uploads/rules/finish-check.ts";
import { remote } from "./calls.ts";
import type { History } from "./ledger.ts";
import type { Node } from "./node.ts";
import { checkTurn } from "./promises.ts";
import type { World } from "./world.ts";

export type Check = "scan" | "hook";

/** Each check's rule, which depends on the content alone. */
export const refuses = (check: Check, file: Uint8Array) =>
  file.length > 0 && file[0] % 8 === (check === "scan" ? 0 : 4);

export const isForbidden = ({ checks }: World, file: Uint8Array) =>
  checks.some((check) => refuses(check, file));

/** Whether every check has passed these very bytes. */
export function hasPassed({ checks }: World, { passed }: History, file: Buffer) {
  return checks.every((check) => passed[check].some((each) => each.equals(file)));
}

/** A check that reads the file and has the backend judge it. Both calls can meet any fault. */
export function finishCheck(world: World, node: Node, check: Check): FinishCheck {
  const backend = remote(world.ledger.backend, world, node);
  return async ({ upload, read }) => {
    checkTurn(world, upload, check);
    const file = Buffer.concat(await (await read()).toArray());
    // Long enough for the lease to need renewing.
    const time = world.mishap(0.2) ? world.dice.between(1, 25_000) : 0;
    node.troubledUntil = Math.max(node.troubledUntil, world.clock.now + time);
    await world.clock.sleep(time);
    if (!(await backend.judge(upload, check, file)))
      throw new PartwayError("refused", "The backend said no.");
    return { result: file.length };
  };
}
