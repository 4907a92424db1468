import type { ClientOptions, Meta, PartwayError, Upload } from "../../client/index.ts";
import type { Texts } from "../texts/english.ts";
import type { FileInfo } from "./file-info.ts";
import type { Limits } from "./limits.ts";

/** What `uploadToken` is told of a file. */
export interface FileToSign {
  name: string;
  size: number;
  type: string;
  meta: Meta;
}

/** What each of a field's events tells. The element sends them as `partway-added` and so on. */
export interface FieldEvents {
  added: FileInfo;
  progress: FileInfo;
  completed: Upload;
  failed: { name: string; error: PartwayError };
  removed: FileInfo;
}

export type Handlers = {
  [Name in keyof FieldEvents as `on${Capitalize<Name>}`]?: (detail: FieldEvents[Name]) => void;
} & {
  /** Gets the ids of the completed uploads whenever they change, also when they return after a refresh. */
  onChange?: (ids: readonly string[]) => void;
};

/** The settings of an upload field, alike for the element, the React hooks and `createField`. */
export interface FieldOptions
  extends Limits,
    Handlers,
    Pick<
      ClientOptions,
      "url" | "token" | "user" | "path" | "namespace" | "parser" | "concurrency" | "connections"
    > {
  /** A URL of the app that answers a GET with a token, as text. An alternative to `token`. */
  tokenUrl?: string;
  /** Fetches a token for one file alone. */
  uploadToken?: (file: FileToSign) => string | Promise<string>;
  /** The field's name, which tells it from the page's other fields. */
  name?: string;
  /** The record that the field belongs to, such as `ticket/7`. Default: for a named field, the page's address. */
  scope?: string;
  /** Goes with each file that is added from now on. */
  meta?: Meta;
  /** Keeps a reference to the files under way, so that they continue by themselves after a refresh. */
  keepFiles?: boolean;
  /** Whether the form is being sent. Files cannot be removed meanwhile, and new ones wait. */
  locked?: boolean;
  /** A language tag such as `de`. Default: English. */
  lang?: string;
  texts?: Partial<Texts>;
}

/** Changes when the field must start over. A new token function at every render is no such change. */
export function identityOf(options: FieldOptions): string {
  const { url, token, tokenUrl, uploadToken, user, path, namespace, parser, name, scope } = options;
  const tokens = [typeof token === "function" || token, tokenUrl, !uploadToken];
  return JSON.stringify([url, tokens, user, path, namespace, !parser, name, scope]);
}

/**
 * Whether something that began with `metaText` belongs to the field as it is now. Without a `scope`, different
 * meta is the only sign of another record.
 */
export function isSameRecord({ scope, meta }: FieldOptions, metaText = "{}"): boolean {
  return !!scope || !meta || metaText === "{}" || metaText === JSON.stringify(meta);
}
