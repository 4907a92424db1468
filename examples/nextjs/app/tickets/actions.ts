"use server";

import { revalidatePath } from "next/cache";
import { updateAccount } from "@/lib/db";
import { keepFiles } from "@/lib/partway";
import { currentUser } from "@/lib/user";

/** Safe to repeat: the form names its ticket, and files that were saved before stay. */
export async function saveTicket(form: FormData) {
  const owner = await currentUser();
  const [id, subject] = [String(form.get("id")), String(form.get("subject"))];
  await keepFiles("attachments", owner, form.getAll("attachments"), (files) =>
    updateAccount(owner, (account) => {
      const before = account.tickets.find((ticket) => ticket.id === id)?.attachments ?? [];
      const attachments = [...new Map([...before, ...files].map((file) => [file.key, file])).values()];
      account.tickets = [
        { id, subject, attachments },
        ...account.tickets.filter((ticket) => ticket.id !== id),
      ];
    }),
  );
  revalidatePath("/tickets");
}
