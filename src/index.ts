export type { AppAuthenticate as Authenticate, Credentials, Identity } from "./access/authenticate.ts";
export { signToken } from "./access/tokens.ts";
export { type LinkOptions, type LinkTokenOptions, signLink, signLinkToken } from "./backend/sign-link.ts";
export type { TokenOptions } from "./backend/sign-token.ts";
export type { FinishHook } from "./checks/finish-hook.ts";
export type { GatewayEvent, GatewayListener } from "./gateway/events.ts";
export { createGateway, type Gateway } from "./gateway/gateway.ts";
export type { GatewayEvents } from "./gateway/mount.ts";
export type { GatewayOptions } from "./gateway/options.ts";
export { fastifyPartway, fastifyPartway as default } from "./gateway/plugin.ts";
export { SettingsError, settingsFromEnv } from "./gateway/settings/read.ts";
export { type ErrorCode, PartwayError } from "./protocol/errors.ts";
export type { FinishDecision, FinishingUpload } from "./protocol/events.ts";
export type { GrantClaim as Grant } from "./protocol/grant.ts";
export type { DeletedFile, Meta, Upload, UploadState } from "./protocol/upload.ts";
export type { ProposedUpload, StartDecision, StartHook } from "./uploads/index.ts";
export {
  type ByteRange,
  type Bytes,
  ExistsError,
  type Label,
  type ListPage,
  MissingError,
  type MultipartRef,
  type NewObject,
  type ObjectAttributes,
  type ObjectInfo,
  type ObjectStore,
  type ObjectStream,
  type PartReceipt,
  type PresignOptions,
  StalePartsError,
} from "./uploads/index.ts";
