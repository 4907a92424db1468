import type { Log } from "../base/log.ts";
import type { Uploads } from "../uploads/index.ts";
import type { UploadAdmission } from "./admission.ts";
import type { Gate } from "./gate.ts";

/** The upload core without the methods that start an upload. Those are reached through `UploadAdmission`. */
export type ExistingUploads = Omit<Uploads, "create" | "open" | "concatenate">;

/** What every transport (Socket.IO, tus, the HTTP API, socketio-file-upload) is given. */
export interface Services {
  /** Reads, resumes and ends uploads. */
  uploads: ExistingUploads;
  /** Starts uploads, within the limits. */
  admission: UploadAdmission;
  /** Checks origins, tokens and the rate of connections. */
  gate: Gate;
  log: Log;
}
