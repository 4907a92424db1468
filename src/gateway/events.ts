import type { Log } from "../base/log.ts";
import type { DeletedFile, Upload } from "../protocol/upload.ts";
import type { AnnouncedEvent } from "../uploads/index.ts";

/**
 * What an app can listen for. `progress` fires when more bytes have been stored. The event for an upload's
 * end fires at least once, on any one of the nodes.
 */
export type GatewayEvent = "started" | "progress" | AnnouncedEvent;

export type GatewayListener = (upload: Upload) => unknown;

/** A file that is deleted after its record has gone comes with only what its object tells. */
export type DeletionListener = (file: DeletedFile & Partial<Upload>) => unknown;

/**
 * The app's event listeners. A listener that throws or rejects is logged, and disturbs neither the upload nor
 * the other listeners.
 */
export class AppListeners {
  readonly #listeners = new Map<GatewayEvent, Set<GatewayListener>>();
  readonly #log: Log;

  constructor(log: Log) {
    this.#log = log;
  }

  add(event: GatewayEvent, listener: GatewayListener): void {
    this.#listeners.set(event, new Set(this.#listeners.get(event)).add(listener));
  }

  remove(event: GatewayEvent, listener: GatewayListener): void {
    this.#listeners.get(event)?.delete(listener);
  }

  emit(event: GatewayEvent, upload: Upload | DeletedFile): void {
    for (const listener of this.#listeners.get(event) ?? []) {
      // Each listener gets a copy, because `upload` shares its metadata object with the live session.
      const call = async (): Promise<unknown> => listener(structuredClone(upload) as Upload);
      call().catch((err) => this.#log.error({ err, upload: upload.id }, `a "${event}" listener failed`));
    }
  }
}
