import { z } from "zod";
import type { ObjectAttributes } from "../objects/object-store.ts";
import type { ObjectStores } from "../objects/object-stores.ts";

/** Where the backend wants a file stored, and with which headers, metadata and tags. A client has no say. */
export interface Placement {
  /** The name of one of the gateway's stores. */
  store?: string;
  object?: ObjectAttributes;
}

export const storeNameSchema = z
  .string()
  .regex(/^[a-z\d][\w-]{0,62}$/i, "Expected a store's name: letters, digits, - and _");

const pairs = z.record(z.string(), z.string());

/** Checks only the shape. What a store can hold is for that store to say. */
export const attributesSchema = z
  .strictObject({ cacheControl: z.string(), contentDisposition: z.string(), metadata: pairs, tags: pairs })
  .partial();

/** The later placement wins: its store, and each of the four attributes that it has. */
export function overriding(earlier: Placement, later: Placement): Placement {
  const object = { ...earlier.object, ...later.object };
  const store = later.store ?? earlier.store;
  return { ...(store !== undefined && { store }), ...(Object.keys(object).length > 0 && { object }) };
}

/** The placement to record. Throws if there is no such store, or it cannot hold the attributes or is down. */
export function checkPlacement({ store: wanted, object }: Placement, stores: ObjectStores): Placement {
  const store = stores.choose(wanted);
  const objects = stores.of({ store });
  if (object) objects.checkAttributes?.(object);
  return { ...(store !== undefined && { store }), ...(object && { object }) };
}
