import type { Server } from "socket.io";
import type { AppAuthenticate } from "../access/authenticate.ts";
import type { Log } from "../base/log.ts";
import type { FinishHook } from "../checks/finish-hook.ts";
import type { ObjectStore, StartHook } from "../uploads/index.ts";
import { readSettings } from "./settings/read.ts";
import type { Settings, SettingsInput } from "./settings/table.ts";

export interface S3Credentials {
  accessKeyId: string;
  secretAccessKey: string;
  sessionToken?: string;
  expiration?: Date;
}

/** The options that are functions or objects, and so have no variable or flag. */
export interface Extensions {
  /** Identifies callers, in place of JWTs. */
  authenticate?: AppAuthenticate;
  /** Runs before an upload is created, and ahead of `startHookUrl`. */
  beforeStart?: StartHook;
  /** Runs once a file is whole and before its upload completes, and ahead of `finishHookUrl`. */
  beforeComplete?: FinishHook;
  /** The app's own Socket.IO server, which the gateway then shares and never closes. */
  io?: Server;
  /** Credentials to use instead of those that the AWS SDK finds by itself. */
  s3Credentials?: S3Credentials | (() => Promise<S3Credentials>);
  /** A store of the app's own, in place of `s3Bucket` or the data folder. */
  objectStore?: ObjectStore;
  /** Stores of the app's own by name, beside those in `stores`. */
  objectStores?: Record<string, ObjectStore>;
  /** A pino logger, or one with the same four methods. */
  logger?: Log;
}

export type GatewayOptions = SettingsInput & Extensions;

/** Separates the extensions from the plain settings, and validates those. Throws a SettingsError. */
export function readOptions(options: GatewayOptions): { settings: Settings; extensions: Extensions } {
  const { authenticate, beforeStart, beforeComplete, io, s3Credentials, logger, ...rest } = options;
  const { objectStore, objectStores = {}, ...input } = rest;
  const hooks = { authenticate, beforeStart, beforeComplete };
  return {
    extensions: { ...hooks, io, s3Credentials, logger, objectStore, objectStores },
    settings: readSettings(input, {
      ownAuthentication: authenticate !== undefined,
      ownStores: { unnamed: objectStore !== undefined, names: Object.keys(objectStores) },
    }),
  };
}
