import { ignore } from "../../base/waiting.ts";
import type { Client, PartwayError } from "../../client/index.ts";
import { icon, tag } from "./dom.ts";

/**
 * Milliseconds for which a signed link is reused. This is far less than a link's lifetime, which an expiring
 * token can shorten.
 */
const LINK_REUSE = 10_000;

/**
 * Creates a file's download button. It is a plain link, so the browser streams a file of any size. If the
 * gateway needs a token, a signed URL is fetched just before use.
 */
export function downloadLink(
  client: Client,
  needsSigning: boolean,
  id: string,
  words: Record<string, string>,
  report: (problem?: PartwayError) => void,
): HTMLElement {
  const href = `${client.url}v1/uploads/${id}/content`;
  const link = tag("a", { class: "round", part: "button", href, download: "", ...words }, icon("download"));
  if (!needsSigning) return link;

  let signedAt = 0;
  const isFresh = (): boolean => Date.now() - signedAt < LINK_REUSE;
  let signing: Promise<void> | undefined;
  const sign = (): Promise<void> => {
    signing ??= client
      .request("POST", `v1/uploads/${id}/links`)
      .then(async (answer) => {
        link.href = new URL((await answer.json()).path, client.url).href;
        signedAt = Date.now();
      })
      .finally(() => {
        signing = undefined;
      });
    return signing;
  };
  // "Save link as" and a middle click send no click event.
  for (const event of ["pointerenter", "pointerdown", "focus"]) {
    link.addEventListener(event, () => void (isFresh() || sign().catch(ignore)));
  }
  link.addEventListener("click", (event) => {
    if (isFresh()) return report();
    event.preventDefault();
    sign().then(() => link.click(), report);
  });
  return link;
}
