import { signLink } from "partway-sdk/backend";
import { Uploader } from "partway-sdk/react";
import { readAccount } from "@/lib/db";
import { gateway, links } from "@/lib/partway";
import { currentUser } from "@/lib/user";
import { SaveButton } from "../save-button";
import { saveAvatar } from "./actions";

export default async function Profile({ searchParams }: { searchParams: Promise<object> }) {
  const user = await currentUser();
  const { avatar } = readAccount(user);
  const src = avatar && (await signLink({ ...links, file: avatar.key, variant: "avatar" }));
  return (
    <>
      <h1>Profile</h1>
      <form action={saveAvatar} className="card">
        <div className="avatar">{src ? <img src={src} alt="Your avatar" /> : user[0]}</div>
        {"refused" in (await searchParams) && (
          <p role="alert">That picture cannot be shown. Try a JPEG or PNG.</p>
        )}
        <Uploader
          url={gateway.url}
          tokenUrl="/profile/token"
          name="avatar"
          accept="image/*"
          maxFiles={1}
          maxFileSize="10MB"
          required
        >
          Drop a new picture here
        </Uploader>
        <SaveButton>Save picture</SaveButton>
      </form>
    </>
  );
}
