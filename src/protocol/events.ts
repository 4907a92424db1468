import type { Destination } from "./grant.ts";
import type { DeletedFile, EndState, Erasure, Json, Meta, Upload } from "./upload.ts";

interface SignedEvent<Type, Data> {
  /** The `webhook-id` header. A repeated webhook, or a repeated call of the finish hook, has the same id. */
  id: string;
  type: Type;
  timestamp: string;
  data: Data;
}

/** What the gateway tells `PARTWAY_WEBHOOK_URL`. */
export type WebhookEvent =
  | SignedEvent<`upload.${EndState | "processed"}`, Upload>
  | SignedEvent<"upload.deleted", Upload | DeletedFile>
  | SignedEvent<"erasure.completed", Erasure>;

/** What the gateway asks `PARTWAY_START_HOOK_URL`. */
export type StartingEvent = SignedEvent<"upload.starting", StartingUpload>;

/** What the gateway asks `PARTWAY_FINISH_HOOK_URL`. */
export type FinishingEvent = SignedEvent<"upload.finishing", FinishingUpload>;

export interface StartingUpload
  extends Pick<Upload, "id" | "owner" | "name" | "type" | "size" | "key" | "meta">,
    Destination {
  /** Set on a piece of a tus concatenation, which the hook can only refuse. */
  partial?: true;
}

/** The start hook's answer. */
export interface StartAnswer extends Destination {
  /** Refuses the upload, with this message for the uploader. */
  refuse?: string;
  /** Replaces the object's key. It may use the key template's placeholders. */
  key?: string;
  /** Lets the file replace another that has its key. Otherwise the upload fails with `key_exists`. */
  replace?: boolean;
  /** Replaces the metadata, except what the token set. */
  meta?: Meta;
}

/** An upload whose file is whole in the store, and that nobody has been told of yet. */
export interface FinishingUpload extends Upload {
  size: number;
  /** A short-lived link to the file's bytes, which needs no token. */
  url: string;
}

/** The finish hook's answer. */
export interface FinishDecision {
  /** Fails the upload and deletes its file, with this message for the uploader. */
  refuse?: string;
  /** Becomes the upload's `result`, which the uploader sees. At most 8 KiB as JSON. */
  result?: Json;
}
