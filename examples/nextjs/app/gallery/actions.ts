"use server";

import { revalidatePath } from "next/cache";
import { readAccount, updateAccount } from "@/lib/db";
import { admin, keepInGallery } from "@/lib/partway";
import { currentUser } from "@/lib/user";

export async function addToGallery(id: string) {
  await keepInGallery(await currentUser(), id);
  revalidatePath("/gallery");
}

export async function deleteFromGallery(key: string) {
  const owner = await currentUser();
  if (readAccount(owner).gallery.some((file) => file.key === key)) await admin.deleteFile(key);
  updateAccount(owner, (account) => {
    account.gallery = account.gallery.filter((file) => file.key !== key);
  });
  revalidatePath("/gallery");
}
