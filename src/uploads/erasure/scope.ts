import type { Context } from "../context.ts";
import { creationTimeOf, type LabelledFile, type ObjectPlace } from "../files/file-ref.ts";
import { defaultFolderOf, ownerNotesFolder } from "../notes/owners.ts";
import { renderKey } from "../rules/keys.ts";
import { isWithin } from "../rules/reach.ts";
import { ownerHash } from "../session/ids.ts";
import { readStamp } from "../session/label.ts";
import type { Session } from "../session/session.ts";
import { stagingFolder } from "../session/staging.ts";
import type { FolderWalk, Scope, Walk } from "./steps.ts";

/** Uploads under way are stopped first, so that each either never becomes a file or is one for the listings. */
export function firstWalks({ stores }: Context, scope: Scope): Walk[] {
  const { owner, folder, bounds = {} } = scope;
  if (owner === undefined)
    return [{ of: "uploadsUnderWay" }, ...(folder ? walksOfFolder(scope, folder) : [])];
  const inStore = (store: string | undefined): Walk[] => [
    // Only its record says which folder a staged object is for.
    ...(bounds.folder ? [] : walks(scope, { key: stagingFolder(owner), store }, "staged", "oldVersions")),
    ...walksOfFolder(scope, { key: defaultFolderOf(owner), store }),
    ...walks(scope, { key: ownerNotesFolder(owner), store }, "notes", "oldVersions"),
  ];
  const names = stores.names().filter((name) => bounds.store === undefined || name === bounds.store);
  return [{ of: "uploadsUnderWay" }, ...names.flatMap(inStore), { of: "records" }];
}

/** Variants are listed after their files have gone, as `StoredVariants.save` relies on. */
export function walksOfFolder(scope: Scope, { key, store }: ObjectPlace): Walk[] {
  const bound = scope.bounds?.folder ?? "";
  if (!key.startsWith(bound) && !bound.startsWith(key)) return [];
  const folder = { key: key.startsWith(bound) ? key : bound, store };
  return walks(scope, folder, "files", "variants", "oldVersions", "keptVersions");
}

/** Whether an object that a walk has found is to go, by its label. */
export function coversFile({ owner, requestedAt }: Scope, file: LabelledFile): boolean {
  const isOwners = owner === undefined || readStamp(file.label).owner === ownerHash(owner);
  return isOwners && creationTimeOf(file) <= requestedAt;
}

export function coversUpload({ policy }: Context, { folder, bounds = {} }: Scope, session: Session): boolean {
  if (!folder) return isWithin(bounds, session);
  // A partial counts as being where a file of the same token would go.
  const { partial, begunIn, store } = session;
  const key =
    partial && begunIn ? (begunIn.folder ?? "") + renderKey(policy.keyTemplate, session) : session.key;
  return store === folder.store && key.startsWith(folder.key);
}

function walks({ versions }: Scope, folder: ObjectPlace, ...kinds: FolderWalk["of"][]): Walk[] {
  return kinds.filter((of) => versions || of !== "oldVersions").map((of) => ({ ...folder, of }));
}
