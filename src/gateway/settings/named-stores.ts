import type { StoreAddress } from "../../storage/driver.ts";
import { parseStoreUrl, storeVariables } from "../../storage/drivers.ts";
import { checkFolder, type ObjectPlace, storeNameSchema } from "../../uploads/index.ts";

interface StoreSettings {
  stores: string[];
  existingFolders: string[];
  defaultStore?: string;
  s3Bucket?: string;
  redisUrl?: string;
}

/** The stores that an app passes as objects, which settings can refer to. */
export interface OwnStores {
  unnamed: boolean;
  names: string[];
}

/** Splits and validates one `name=URL` entry of the setting `stores`. An error quotes no part of the URL. */
export function parseNamedStore(entry: string): StoreAddress {
  const [, name = "", url = ""] = /^([^=:]*)=(.*)$/.exec(entry)?.map((part) => part.trim()) ?? [];
  if (!storeNameSchema.safeParse(name).success) {
    throw new Error(
      "Write each store as name=URL, such as eu=s3://bucket. A name has letters, digits, - and _.",
    );
  }
  try {
    return parseStoreUrl(url, name);
  } catch (error) {
    throw new Error(`Store ${name}: ${(error as Error).message}`);
  }
}

/** Reads one entry of the setting `existingFolders`, such as `tenants/` or `media:old/`. `/` is a whole store. */
export function parseExistingFolder(entry: string): ObjectPlace {
  const [, store, folder = ""] = /^(?:([\w-]+):)?(.*)$/s.exec(entry) ?? [];
  return { key: folder === "/" ? "" : checkFolder(folder), store };
}

/** The variables that may hold the secrets of the stores in a value of the setting. None if it is not valid. */
export function secretVariablesOf(stores = ""): string[] {
  try {
    const entries = stores.split(",").filter((entry) => entry.trim() !== "");
    return entries.flatMap((entry) => storeVariables(parseNamedStore(entry)));
  } catch {
    return [];
  }
}

/** Returns a message for each way in which the settings about stores contradict each other. */
export function findStoreConflicts(
  { stores, existingFolders, defaultStore, s3Bucket, redisUrl }: StoreSettings,
  label: (name: keyof StoreSettings) => string,
  own: OwnStores = { unnamed: false, names: [] },
): string[] {
  const problems: string[] = [];
  const names = [...stores.flatMap((entry) => parseNamedStore(entry).name ?? []), ...own.names];
  // The variables for a store's secrets know neither case nor hyphens.
  if (new Set(names.map((name) => name.toUpperCase().replaceAll("-", "_"))).size < names.length) {
    problems.push(`Two stores have one name, or names that differ only in case or in - and _.`);
  }
  if (own.names.some((name) => !storeNameSchema.safeParse(name).success)) {
    problems.push("A name in objectStores may have only letters, digits, - and _.");
  }
  if (defaultStore !== undefined && !names.includes(defaultStore)) {
    problems.push(
      `${label("defaultStore")} is "${defaultStore}", which is not a name in ${label("stores")}.`,
    );
  }
  for (const { store } of existingFolders.map(parseExistingFolder)) {
    if (store === undefined || names.includes(store)) continue;
    problems.push(
      `${label("existingFolders")} has a folder in "${store}", which is not a name in ${label("stores")}.`,
    );
  }
  const defaults = [
    s3Bucket && label("s3Bucket"),
    defaultStore && label("defaultStore"),
    own.unnamed && "objectStore",
  ].filter(Boolean);
  if (defaults.length > 1) problems.push(`${defaults.join(" and ")} each name the default store. Keep one.`);
  if (redisUrl && defaults.length === 0) {
    problems.push(
      `${label("redisUrl")} needs ${label("s3Bucket")} or ${label("defaultStore")}: nodes that share a Redis cannot resume each other's uploads from their own disks.`,
    );
  }
  return problems;
}
