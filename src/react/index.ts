"use client";

export type { FileInfo } from "../page/field/file-info.ts";
export type { Summary } from "../page/field/file-list.ts";
export type { FileToSign } from "../page/field/options.ts";
export type { Texts } from "../page/texts/english.ts";
export type { UploaderAttributes } from "../page/uploader/jsx.ts";
export { Uploader, type UploaderProps } from "./uploader.ts";
export type { Dropzone } from "./use-dropzone.ts";
export {
  type UploadFile,
  type Uploads,
  type UploadsOptions,
  useUploadFile,
  useUploadSummary,
  useUploads,
} from "./use-uploads.ts";
