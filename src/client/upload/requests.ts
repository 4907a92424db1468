import { hasCode } from "../../protocol/errors.ts";
import {
  type OpenRequest,
  OWN_TOKEN_VERSION,
  type OwnToken,
  PROTOCOL_VERSION,
} from "../../protocol/messages.ts";
import type { Upload } from "../../protocol/upload.ts";
import type { Caller } from "../connection/connector.ts";
import type { Pool } from "../connection/pool.ts";
import { retry } from "../connection/retry.ts";
import type { Bookmark } from "../resume/resume-memory.ts";

/** The request that opens a bookmark's upload. `resume` says that the gateway may already know its key. */
export function openRequest(
  { key, name, size, type, meta }: Bookmark,
  ownToken: OwnToken,
  resume: boolean,
): OpenRequest {
  return {
    version: "token" in ownToken ? OWN_TOKEN_VERSION : PROTOCOL_VERSION,
    ...ownToken,
    key,
    name,
    size,
    ...(type && { type }),
    ...(meta && { meta }),
    ...(resume && { resume }),
  };
}

/** Cancels an upload at the gateway, with retries. Resolves to false if it is too late to cancel. */
export async function cancelAtGateway(
  pool: Pool,
  caller: Caller,
  upload: { id: string } | { key: string },
): Promise<boolean> {
  try {
    await retry(caller.signal, () =>
      pool.use(caller, (node, ownToken) => node.request("partway:cancel", { ...upload, ...ownToken })),
    );
    return true;
  } catch (error) {
    if (hasCode(error, "not_found", "cancelled", "expired")) return true;
    if (hasCode(error, "already_completed")) return false;
    throw error;
  }
}

/** Cancels a bookmark's upload. If that is too late, opening it again tells which upload it has become. */
export async function cancelBookmark(
  pool: Pool,
  caller: Caller,
  bookmark: Bookmark,
): Promise<Upload | undefined> {
  if (await cancelAtGateway(pool, caller, { key: bookmark.key })) return undefined;
  const { upload } = await retry(caller.signal, () =>
    pool.use(caller, (node, ownToken) => node.request("partway:open", openRequest(bookmark, ownToken, true))),
  );
  return upload;
}
