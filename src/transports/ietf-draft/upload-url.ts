import { type Caller, notFound, type Session } from "../../uploads/index.ts";
import { isSigned, signLink } from "../http/signed-links.ts";
import type { Services } from "../services.ts";
import type { DraftSettings } from "./call.ts";

/** Finds the resume links in a URL, which must stay out of the log. */
export const RESUME_LINKS = /(\/link-)[\w-]{43}/g;

type Signer = Pick<Services, "uploads" | "gate"> & { settings: DraftSettings };

/**
 * What follows /files/ in an upload's URL: `[tus-js/][link-<signature>/]<id>`. The id comes last, because apps
 * read it from there. The supplied proxy configurations look for both of the other segments.
 */
export interface UploadPath {
  /** Marks an upload of tus-js-client. The mark is not in the session, which may be out of reach. */
  byTusJs: boolean;
  /**
   * Makes the URL a resume link, which stands in for the token. A background upload outlives a short token,
   * cannot be given a new one, and ends at a 401.
   */
  signature?: string;
  id: string;
}

export function parseUploadPath(path: string): UploadPath {
  const [, mark, signature, id = ""] = /^(tus-js\/)?(?:link-([\w-]{43})\/)?(.*)$/s.exec(path) ?? [];
  return { byTusJs: mark !== undefined, signature, id };
}

export function formatUploadPath(signer: Signer, session: Session, byTusJs: boolean): string {
  const link = linkCaller(signer, session) && `link-${signLink(session, "resume")}`;
  return [byTusJs && "tus-js", link, session.id].filter(Boolean).join("/");
}

/**
 * The caller that an upload's resume link stands for. Undefined if links are off, or this one has run out. It
 * needs no grant, since the session holds the limits that the upload began with. It must be used for nothing
 * but this upload.
 */
export function linkCaller({ uploads, gate, settings }: Signer, session: Session): Caller | undefined {
  const left = session.createdAt + settings.resumeLinkTtl - uploads.clock.now();
  if (gate.anonymous || settings.resumeLinkTtl === 0 || left <= 0) return undefined;
  return { owner: session.owner, expiresAt: Date.now() + left };
}

/**
 * Resolves to the caller of a path's resume link. Undefined if the path has none, or one that has run out. A
 * wrong link is refused as a missing upload is, which hides whether the upload exists.
 */
export async function callerOfPath(
  signer: Signer,
  { id, signature }: UploadPath,
): Promise<Caller | undefined> {
  if (signature === undefined) return undefined;
  const session = await signer.uploads.catalog.find(id);
  if (!session || !isSigned(session, "resume", signature)) throw notFound();
  return linkCaller(signer, session);
}
