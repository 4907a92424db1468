// The only way into the core. What is not named here can change without a look at any other folder.

export type { Announce } from "./cleanup/end-tasks.ts";
export type { Counts, Receipt, Scope, Step, Task } from "./erasure/steps.ts";
export { fileOf, type ObjectPlace, type StoredFile } from "./files/file-ref.ts";
export { noSuchFile, type ServableFile, type StoredFiles } from "./files/stored-files.ts";
export { type StoredVariants, THUMBNAIL, VARIANT_TYPE } from "./files/stored-variants.ts";
export type { Free } from "./memory/usage.ts";
export { bytesOf } from "./objects/bytes.ts";
export {
  type ByteRange,
  type Bytes,
  ExistsError,
  ignoreMissing,
  type KeyPage,
  type Label,
  type ListPage,
  MissingError,
  type MultipartRef,
  type NewObject,
  NOTES_PREFIX,
  type ObjectAttributes,
  type ObjectInfo,
  type ObjectStore,
  type ObjectStream,
  type PartReceipt,
  type PresignOptions,
  SCRATCH_PREFIX,
  StalePartsError,
  type Version,
  type VersionPage,
} from "./objects/object-store.ts";
export { ObjectStores, type OpenedStore, PROBE_KEY, PROBE_PREFIX } from "./objects/object-stores.ts";
export { retryBriefly, StoreRefusedError } from "./objects/retries.ts";
export { DEFAULT_POLICY } from "./policy.ts";
export { publicError } from "./public-error.ts";
export { assertFresh, type Caller, hasExpired, tokenExpired } from "./rules/caller.ts";
export type { FileToCheck, FinishCheck, FinishChecks } from "./rules/finish-check.ts";
export {
  checkFolder,
  checkKey,
  checkKeyTemplate,
  renderKey,
  segmentKey,
  segmentPrefix,
} from "./rules/keys.ts";
export { checkEnd, checkWhole, checkWholeFile } from "./rules/limits.ts";
export { checkMeta, MAX_META_SIZE } from "./rules/meta.ts";
export { baseName, safeName, shortenName, splitExtension } from "./rules/names.ts";
export { attributesSchema, storeNameSchema } from "./rules/placement.ts";
export {
  actsFor,
  adminBounds,
  assertKeyIsFree,
  assertMayRead,
  boundsOf,
  hasSameReach,
  isBounded,
  isWithin,
  mayRead,
  placesOf,
  reaches,
} from "./rules/reach.ts";
export type { ProposedUpload, StartDecision, StartHook } from "./rules/start-hook.ts";
export {
  type AnnouncedEvent,
  type Announcement,
  announcementOf,
  announcementOfDeletion,
  finishingEventId,
} from "./session/announcement.ts";
export {
  digest,
  isUploadId,
  SHARDS,
  shardOfId,
  shardOfOwner,
  unique,
  uploadField,
  uploadId,
} from "./session/ids.ts";
export { objectOf } from "./session/label.ts";
export { planPartSize } from "./session/layout.ts";
export { endingError, notFound, notOpen } from "./session/lifecycle.ts";
export { parseSession } from "./session/parse.ts";
export {
  type Bounds,
  type Part,
  type Segment,
  type Session,
  toUpload,
} from "./session/session.ts";
export {
  type Charge,
  isListed,
  type ListChange,
  type ListPosition,
  type ListQuery,
  type SessionStore,
  type Swap,
  type SwapResult,
} from "./session/session-store.ts";
export { SharedClock } from "./session/shared-clock.ts";
export { newSession, type UploadRequest } from "./start/new-session.ts";
export { type Opened, type OpenOptions, type ResumeOptions, Uploads } from "./uploads.ts";
export type { Lane } from "./write/lane.ts";
export type { Peers } from "./write/peers.ts";
export type { Writer } from "./write/writer.ts";
export { draining } from "./write/writers.ts";
