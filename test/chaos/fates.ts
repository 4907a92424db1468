import { until } from "../../infra/until.ts";
import type { Outcome } from "./users.ts";
import { storeOf, type World } from "./world.ts";

/** In milliseconds. Most confirmations come in time even through the faults. */
export const CONFIRM_WITHIN = 30_000;

/** What becomes of a file once its upload has completed. */
export type Fate = "kept" | "confirmed" | "unconfirmed" | "deleted by its owner" | "erased by key";

export const hasDeadline = (fate?: Fate) => fate === "confirmed" || fate === "unconfirmed";

/** Does to a completed file what its fate says, and resolves to whether the file is to stay. */
export async function carryOutFate(world: World, outcome: Outcome, ownerToken: string): Promise<boolean> {
  const { fate = "kept", id, key, name, began } = outcome;
  if (fate === "kept" || fate === "unconfirmed") return fate === "kept";
  if (fate === "confirmed") {
    const status = await askUntilAnswered(world, "POST", `/v1/uploads/${id}/confirm`, world.adminToken);
    const tooLate = status === 404 && Date.now() > began + CONFIRM_WITHIN;
    if (status !== 200 && !tooLate) world.broken.push(`Confirming ${key} gave ${status}`);
    return status === 200;
  }
  world.deleting.add(name);
  const [path, token] =
    fate === "erased by key"
      ? [`/v1/files/${key}${storeOf(name) ? "?store=second" : ""}`, world.adminToken]
      : [`/v1/uploads/${id}`, ownerToken];
  const status = await askUntilAnswered(world, "DELETE", path, token);
  // A 404 follows a try whose answer was lost.
  if (status !== 204 && status !== 404) world.broken.push(`Deleting ${key} gave ${status}`);
  return false;
}

/** Repeats a request, as a backend would, until a node gives an answer that a retry would not change. */
export function askUntilAnswered(
  { fleet }: World,
  method: string,
  path: string,
  token: string,
): Promise<number> {
  async function ask() {
    const { url } = fleet.nodes[Math.floor(Math.random() * fleet.nodes.length)];
    const headers = { authorization: `Bearer ${token}` };
    const response = await fetch(url + path, { method, headers, signal: AbortSignal.timeout(3000) });
    const text = await response.text();
    return (response.ok || JSON.parse(text).retryable === false) && response.status;
  }
  return until(() => ask().catch(() => false), {
    interval: 250,
    timeout: 120_000,
    what: `${method} ${path}`,
  });
}
