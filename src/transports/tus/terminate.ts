import { assertNotGone, type TusCall } from "./call.ts";

/**
 * Handles a tus DELETE: cancels an unfinished upload, or deletes a completed one with its file. Termination:
 * the answer is 204, and later requests get 404 or 410.
 */
export async function terminate({ uploads, caller }: TusCall, id: string): Promise<number> {
  assertNotGone(await uploads.catalog.get(caller, id, "write"));
  await uploads.remove(caller, id);
  return 204;
}
