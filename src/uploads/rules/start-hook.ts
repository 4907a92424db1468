import type { Meta } from "../../protocol/upload.ts";
import type { Placement } from "./placement.ts";

/** An upload that is about to be created. */
export interface ProposedUpload extends Placement {
  id: string;
  owner: string;
  name: string;
  type: string;
  size: number | null;
  key: string;
  meta: Meta;
  /** Set on a piece of a tus concatenation, of which a hook hears only after 64 in a row. It can only refuse. */
  partial?: true;
}

/** `store` and each field of `object` replace the grant's. */
export interface StartDecision extends Placement {
  /** Refuses the upload, with this message for the uploader. */
  refuse?: string;
  /** Replaces the object's key. It may use the key template's placeholders. */
  key?: string;
  /** Lets the file replace another that has its key. Otherwise the upload fails with `key_exists`. */
  replace?: boolean;
  /** Replaces the metadata, except what the token set. */
  meta?: Meta;
}

/** Runs before an upload is created, and not when one resumes. If it throws, the client retries. */
export type StartHook = (
  upload: ProposedUpload,
) => StartDecision | undefined | Promise<StartDecision | undefined>;

/** Whether every hook accepts an upload that exists already. A key or metadata in an answer is ignored. */
export async function allAccept(hooks: readonly StartHook[], upload: ProposedUpload): Promise<boolean> {
  try {
    for (const hook of hooks) if ((await hook(upload))?.refuse !== undefined) return false;
    return true;
  } catch {
    return false;
  }
}
