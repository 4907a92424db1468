import { createAdmin, ownerFolder } from "partway-sdk/backend";
import { type SavedFile, updateAccount } from "./db";

export const gateway = { url: process.env.PARTWAY_URL ?? "", secret: process.env.PARTWAY_JWT_SECRET ?? "" };
export const admin = createAdmin(gateway);

/** For `signLink`. A file has the same link for an hour, so browsers cache it and a playing video keeps its source. */
export const links = { ...gateway, roundTo: 3_600_000 };

/** A key's folder tells whose upload it is, and within which token's limits it was made. */
export function isIn(folder: string, owner: string, key: string): boolean {
  return key.startsWith(`users/${ownerFolder(owner)}/${folder}/`);
}

/** Checks ids that came from a browser, saves their files, and confirms last: until then the field keeps them. */
export async function keepFiles(
  folder: string,
  owner: string,
  ids: unknown[],
  save: (files: SavedFile[]) => unknown,
) {
  const uploads = await Promise.all(ids.map((id) => admin.getUpload(String(id))));
  if (!uploads.every(({ state, key }) => state === "completed" && isIn(folder, owner, key)))
    throw new Error(`An upload is not in this user's ${folder}.`);
  await save(uploads.map(({ key, name, type }) => ({ key, name, type })));
  return Promise.all(uploads.map(({ id }) => admin.confirmUpload(id, { owner })));
}

/** Safe to repeat, since both the page and the webhook call it. */
export function keepInGallery(owner: string, id: string) {
  return keepFiles("gallery", owner, [id], ([file]) =>
    updateAccount(owner, ({ gallery }) => {
      if (!gallery.some(({ key }) => key === file.key)) gallery.unshift(file);
    }),
  );
}
