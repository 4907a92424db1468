import { createAdmin, ownerFolder } from "partway-sdk/backend";

export const gateway = { url: process.env.PARTWAY_URL ?? "", secret: process.env.PARTWAY_JWT_SECRET ?? "" };
export const admin = createAdmin(gateway);

/** For `signLink`. A file has the same link for an hour, so browsers cache it and a playing video keeps its source. */
export const links = { ...gateway, roundTo: 3_600_000 };

/** Confirms an upload only if it was made with the token for this folder, and so within that token's limits. */
export async function confirmIn(folder: string, owner: string, id: string) {
  const { key } = await admin.getUpload(id);
  if (!key.startsWith(`users/${ownerFolder(owner)}/${folder}/`))
    throw new Error(`Upload ${id} is not in this user's ${folder}.`);
  return admin.confirmUpload(id, { owner });
}
