"use server";

import { revalidatePath } from "next/cache";
import { redirect } from "next/navigation";
import { signLink } from "partway-sdk/backend";
import { readAccount, updateAccount } from "@/lib/db";
import { admin, gateway, keepFiles } from "@/lib/partway";
import { currentUser } from "@/lib/user";

export async function saveAvatar(form: FormData) {
  const owner = await currentUser();
  const old = readAccount(owner).avatar;
  const [{ key }] = await keepFiles("avatar", owner, [form.get("avatar")], async ([file]) => {
    // Not every picture is one that the gateway can crop.
    const cropped = await fetch(await signLink({ ...gateway, file: file.key, variant: "avatar" }));
    if (!cropped.ok) redirect("/profile?refused");
    updateAccount(owner, (account) => {
      account.avatar = file;
    });
  });
  if (old && old.key !== key) await admin.deleteFile(old.key);
  revalidatePath("/profile");
  redirect("/profile");
}
