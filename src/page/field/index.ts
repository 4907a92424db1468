import type { FieldOptions } from "./options.ts";
import { UploadField } from "./upload-field.ts";

export type { FieldFile } from "./entry.ts";
export type { FileInfo, FileWords } from "./file-info.ts";
export type { Summary } from "./file-list.ts";
export type { FileToSign } from "./options.ts";
export type { FieldState } from "./upload-field.ts";
export type { FieldOptions, UploadField };

/** An upload field as a store, for any framework. Give a function if the options change, and then call `update`. */
export function createField(options: FieldOptions | (() => FieldOptions)): UploadField {
  return new UploadField(typeof options === "function" ? options : () => options);
}
