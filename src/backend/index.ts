export { type ErrorCode, PartwayError } from "../protocol/errors.ts";
export type {
  FinishDecision,
  FinishingEvent,
  FinishingUpload,
  StartAnswer as StartDecision,
  StartingEvent,
  StartingUpload as ProposedUpload,
  WebhookEvent,
} from "../protocol/events.ts";
export type { GrantClaim as Grant } from "../protocol/grant.ts";
export { ownerFolder } from "../protocol/owner-folder.ts";
export type { DeletedFile, Erasure, Meta, Upload, UploadState } from "../protocol/upload.ts";
export {
  type Admin,
  type AdminOptions,
  createAdmin,
  type EraseOptions,
  type FailedWebhook,
  type ImportRequest,
  type UploadPage,
  type UploadQuery,
} from "./admin.ts";
export { type LinkOptions, type LinkTokenOptions, signLink, signLinkToken } from "./sign-link.ts";
export { signToken, type TokenOptions } from "./sign-token.ts";
export { type PartwayEvent, verifyWebhook, type WebhookRequest } from "./verify-webhook.ts";
