import { signLink } from "partway-sdk/backend";
import { readAccount, type SavedFile } from "@/lib/db";
import { gateway, links } from "@/lib/partway";
import { currentUser } from "@/lib/user";
import { deleteFromGallery } from "./actions";
import { Grid } from "./grid";

export default async function Gallery() {
  const { gallery } = readAccount(await currentUser());
  return (
    <>
      <h1>Gallery</h1>
      <Grid url={gateway.url}>
        {gallery.map((file) => (
          <Media key={file.key} file={file} />
        ))}
      </Grid>
    </>
  );
}

async function Media({ file: { key, name, type } }: { file: SavedFile }) {
  const link = (variant?: string) => signLink({ ...links, file: key, variant });
  return (
    <figure>
      {type.startsWith("video/") ? (
        // biome-ignore lint/a11y/useMediaCaption: Users' videos come without captions.
        <video src={await link()} poster={await link("thumbnail")} preload="none" controls />
      ) : (
        <a href={await link()}>
          <img src={await link("tile")} alt={name} loading="lazy" />
        </a>
      )}
      <figcaption>{name}</figcaption>
      <form action={deleteFromGallery.bind(null, key)}>
        <button type="submit" aria-label={`Delete ${name}`}>
          Delete
        </button>
      </form>
    </figure>
  );
}
