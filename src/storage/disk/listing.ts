import { opendir } from "node:fs/promises";
import { ignoreAbsent } from "../../base/fs/errno.ts";
import type { ListPage } from "../../uploads/index.ts";
import type { Layout } from "./layout.ts";

/** One page of the keys under a prefix, in order. Its memory depends on the limit, not on the folder's size. */
export async function listKeys(
  layout: Layout,
  prefix: string,
  { after = "", limit }: ListPage,
): Promise<string[]> {
  const keys: string[] = [];
  // A subfolder may hold no key that is wanted, so one batch of entries does not always fill the page.
  for (let done = ""; ; ) {
    const isWanted = (entry: string): boolean =>
      entry > done && (entry > after || (entry.endsWith("/") && after.startsWith(entry)));
    const entries = await firstEntries(layout, prefix, isWanted, limit);
    for (const entry of entries) {
      const rest = { after, limit: limit - keys.length };
      for (const key of entry.endsWith("/") ? await listKeys(layout, entry, rest) : [entry]) keys.push(key);
      if (keys.length === limit) return keys;
      done = entry;
    }
    if (entries.length < limit) return keys;
  }
}

/** The first `count` wanted entries of a folder, as keys. Those of subfolders end in a slash. */
async function firstEntries(
  layout: Layout,
  prefix: string,
  isWanted: (entry: string) => boolean,
  count: number,
): Promise<string[]> {
  let first: string[] = [];
  const folder = await opendir(layout.folder(prefix), { bufferSize: 1024 }).catch(ignoreAbsent);
  for await (const found of folder ?? []) {
    const entry = prefix + found.name + (found.isDirectory() ? "/" : "");
    if (isWanted(entry)) first.push(entry);
    if (first.length >= 2 * count) first = first.sort().slice(0, count);
  }
  return first.sort().slice(0, count);
}
