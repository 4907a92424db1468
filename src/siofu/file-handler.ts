import type { PartwayError } from "../protocol/errors.ts";
import type { Services } from "../transports/services.ts";
import type { SocketAuth } from "../transports/socket/socket-auth.ts";
import { type Session, safeName, splitExtension, type UploadRequest } from "../uploads/index.ts";
import type { StartMessage } from "./messages.ts";

export type FileDescription = Pick<UploadRequest, "name" | "type" | "meta">;

/**
 * Is told what happens to one file sent with socketio-file-upload's messages, and tells the sender when to
 * begin and how the file ended. `completed`, `interrupted`, `failed` and `lost` each end the file, and only
 * the first such call counts.
 */
export interface FileHandler {
  /** Aborts when the file has ended. The handler may also end the file by itself. */
  readonly ended: AbortSignal;
  /** Accepts the file under this upload id and resolves to its description, or rejects. */
  admit(id: string): Promise<FileDescription>;
  opened(session: Session): void;
  received?(bytes: Uint8Array): void;
  completed(session: Session): void | Promise<void>;
  /** The sender gave up. */
  interrupted(): void;
  failed(error: PartwayError): void;
  /** The connection is gone. */
  lost(): void;
  /** Frees the handler's resources, once the upload has ended and nothing more will be written. */
  cleanUp?(): Promise<void>;
}

/** Receives the files of a socket: either the gateway itself, or an app's SocketIOFileUpload. */
export interface FileReceiver {
  /** The answer to a client that offers the native protocol. Absent if that is not served. */
  native?: "gateway" | "app";
  connection(): { auth: SocketAuth; services: Services };
  createHandler(start: StartMessage): FileHandler;
}

/** What socketio-file-upload calls the base name: no folders, no extension. */
export function baseNameOf(name: string): string {
  return splitExtension(safeName(name))[0];
}
