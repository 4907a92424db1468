import type { Meta } from "../protocol/upload.ts";

/** An upload that is about to be created. */
export interface ProposedUpload {
  id: string;
  owner: string;
  name: string;
  type: string;
  size: number | null;
  key: string;
  meta: Meta;
}

export interface StartDecision {
  /** Refuses the upload, with this message for the uploader. */
  refuse?: string;
  /** Replaces the object's key. It may use the key template's placeholders. */
  key?: string;
  /** Replaces the metadata. */
  meta?: Meta;
}

/** Runs before an upload is created, and not when one resumes. If it throws, the client retries. */
export type StartHook = (
  upload: ProposedUpload,
) => StartDecision | undefined | Promise<StartDecision | undefined>;
