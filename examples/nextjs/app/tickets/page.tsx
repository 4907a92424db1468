import { signLink } from "partway-sdk/backend";
import { readAccount, type SavedFile } from "@/lib/db";
import { gateway, links } from "@/lib/partway";
import { currentUser } from "@/lib/user";
import { TicketForm } from "./form";

export default async function Tickets() {
  const user = await currentUser();
  const { tickets } = readAccount(user);
  return (
    <>
      <h1>New ticket</h1>
      <TicketForm url={gateway.url} user={user} />
      {tickets.length > 0 && <h2>Your tickets</h2>}
      {tickets.map(({ id, subject, attachments }) => (
        <article key={id} className="card">
          <h3>{subject}</h3>
          <p className="attachments">
            {attachments.map((file) => (
              <Attachment key={file.key} file={file} />
            ))}
          </p>
        </article>
      ))}
    </>
  );
}

async function Attachment({ file: { key, name } }: { file: SavedFile }) {
  return <a href={await signLink({ ...links, file: key, name, download: true })}>{name}</a>;
}
