import { defineUploader, PartwayUploader } from "./uploader/element.ts";

export type { FileInfo } from "./field/file-info.ts";
export type { FileToSign } from "./field/options.ts";
export type { Texts } from "./texts/english.ts";
export type { UploaderEvents } from "./uploader/element.ts";
export type { UploaderAttributes } from "./uploader/jsx.ts";
export { PartwayUploader };

// Importing this module defines the element.
defineUploader();
