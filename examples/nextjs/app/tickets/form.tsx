"use client";

import { Uploader } from "partway-sdk/react";
import { useEffect, useState } from "react";
import { SaveButton } from "../save-button";
import { saveTicket } from "./actions";

const newDraft = () => ({ id: crypto.getRandomValues(new Uint32Array(4)).join("-"), subject: "" });

/** The draft outlives a refresh, as its attachments do. Until it is read, the form cannot be saved. */
export function TicketForm({ url, user }: { url: string; user: string }) {
  const key = `draft ${user}`;
  const [draft, setDraft] = useState<{ id: string; subject: string }>();
  useEffect(() => setDraft(JSON.parse(sessionStorage.getItem(key) ?? "null") ?? newDraft()), [key]);
  function change(next: typeof draft) {
    sessionStorage.setItem(key, JSON.stringify(next));
    setDraft(next);
  }

  return (
    <form action={(form) => saveTicket(form).then(() => change(newDraft()))} className="card">
      <input type="hidden" name="id" value={draft?.id ?? ""} />
      <label>
        Subject
        <input
          name="subject"
          required
          disabled={!draft}
          value={draft?.subject ?? ""}
          onChange={({ target }) => change(draft && { ...draft, subject: target.value })}
        />
      </label>
      <Uploader
        url={url}
        tokenUrl="/tickets/token"
        name="attachments"
        maxFiles={5}
        maxFileSize="100MB"
        keepFiles
      />
      <SaveButton disabled={!draft}>Save ticket</SaveButton>
    </form>
  );
}
