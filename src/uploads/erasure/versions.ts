import type { ObjectInfo, ObjectStore, Version, VersionPage } from "../objects/object-store.ts";
import { retryBriefly } from "../objects/retries.ts";

/** Whether to delete the old version of a key. */
type Judge = (key: string, object: ObjectInfo) => boolean | Promise<boolean>;

/** One page of the versions under a prefix. A store that keeps none has none. */
export async function listVersions(
  objects: ObjectStore,
  prefix: string,
  marker?: string,
): Promise<VersionPage> {
  return (await retryBriefly(async () => objects.listVersions?.(prefix, marker))) ?? { versions: [] };
}

/** Groups old versions and delete markers by their key. */
export function oldVersionsByKey(versions: readonly Version[]): Version[][] {
  const byKey = new Map<string, Version[]>();
  for (const version of versions.filter(({ current, deleteMarker }) => deleteMarker || !current)) {
    byKey.set(version.key, byKey.get(version.key) ?? []);
    byKey.get(version.key)?.push(version);
  }
  return [...byKey.values()];
}

/** Deletes old versions of one key. Its delete markers go last, and only if that brings no version back. */
export async function deleteVersions(
  objects: ObjectStore,
  versions: Version[],
  judge?: Judge,
): Promise<void> {
  const remove = (version: Version): Promise<void> =>
    retryBriefly(async () => objects.deleteVersion?.(version));
  let anyKept = false;
  for (const version of versions.filter(({ deleteMarker }) => !deleteMarker)) {
    const object = judge && (await retryBriefly(async () => objects.statVersion?.(version)));
    if (object && !(await judge(version.key, object))) anyKept = true;
    else await remove(version);
  }
  if (!anyKept) await Promise.all(versions.filter(({ deleteMarker }) => deleteMarker).map(remove));
}

/** Deletes the old versions of one key, or of every key in a small folder. */
export async function deleteOldVersions(objects: ObjectStore, name: string, judge?: Judge): Promise<void> {
  let marker: string | undefined;
  do {
    const page = await listVersions(objects, name, marker);
    const wanted = page.versions.filter(({ key }) => name.endsWith("/") || key === name);
    for (const versions of oldVersionsByKey(wanted)) await deleteVersions(objects, versions, judge);
    // A key comes before the longer ones that begin with it.
    marker = wanted.length === page.versions.length ? page.marker : undefined;
  } while (marker);
}
