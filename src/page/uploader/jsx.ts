import type { FieldOptions } from "../field/options.ts";
import type { Texts } from "../texts/english.ts";
import type { PartwayUploader } from "./element.ts";

/** What `<partway-uploader>` takes in TSX, beside what any element does. React 18 can pass only the attributes. */
export interface UploaderAttributes
  extends Pick<
    FieldOptions,
    "token" | "uploadToken" | "user" | "path" | "namespace" | "name" | "scope" | "accept"
  > {
  url?: string;
  "token-url"?: string;
  /** An object, or its JSON text. Only text survives server rendering. */
  meta?: FieldOptions["meta"] | string;
  texts?: Partial<Texts>;
  parser?: "msgpack";
  "max-files"?: number | string;
  "max-file-size"?: number | string;
  required?: boolean;
  disabled?: boolean;
  locked?: boolean;
  imports?: boolean;
  "whole-page"?: boolean;
  "keep-files"?: boolean;
  form?: string;
  class?: string;
  ref?: { current: PartwayUploader | null } | ((element: PartwayUploader | null) => void) | null;
}

/** A `div`'s props, found without importing React, so that these types also compile where React is absent. */
type DivProps<Elements> = "div" extends keyof Elements ? Omit<Elements["div"], "ref"> : unknown;

declare module "react" {
  namespace JSX {
    interface IntrinsicElements {
      "partway-uploader": DivProps<this> & UploaderAttributes;
    }
  }
}
