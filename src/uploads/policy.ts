import { DAY, MINUTE, SECOND } from "../base/durations.ts";
import { MiB } from "../base/sizes.ts";

/** The numbers that the upload rules work with. Sizes are in bytes and times in milliseconds. */
export const DEFAULT_POLICY = {
  keyTemplate: "uploads/{ownerHash}/{id}/{name}",
  /** Whether the store gets the notes by which an owner's files are found for erasing. */
  ownerNotes: true,
  /** Folders in which objects that Partway did not write count as files. Without `store`, in the default one. */
  existingFolders: [] as { key: string; store?: string }[],
  maxFileSize: 1024 * 1024 * MiB,
  /** The smallest size of a part. */
  partSize: 8 * MiB,
  memoryBudget: 256 * MiB,
  /** How many uploads one node writes at once. A small budget lowers it. */
  maxUploads: 4096,
  /** Whether a client may send one upload over several connections. */
  lanes: true,
  uploadTtl: DAY,
  retention: 7 * DAY,

  /** How long a received byte may wait in memory before the tail is parked. */
  tailWait: 10 * SECOND,
  /** How long a writer waits for bytes before it releases the upload. */
  idleTimeout: MINUTE,
  /** How long a takeover waits for the previous node to store its bytes and release the upload. */
  handoverWait: SECOND,
  /** How long a writer keeps retrying a store that is unavailable. */
  retryTimeout: MINUTE,
  /** How long a node may be silent about a finish or an end task before a sweeper takes the work over. */
  lease: 10 * SECOND,
  /** How long after an ending a store request that was under way may still take effect. */
  grace: MINUTE,
  sweepInterval: 2 * SECOND,
};

export type Policy = typeof DEFAULT_POLICY;
