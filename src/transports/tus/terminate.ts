import { assertAlive, type Call } from "./call.ts";

/** Cancels an unfinished upload, or deletes a completed one with its object. */
export async function terminate({ uploads, caller }: Call, id: string): Promise<number> {
  assertAlive(await uploads.catalog.get(caller, id));
  await uploads.remove(caller, id);
  return 204;
}
