import type { Socket } from "socket.io-client";
import { type AnySocket, DEFAULT_TOPIC, type Wrapping } from "../../protocol/siofu/wire.ts";
import { accepts } from "../files/accept.ts";
import { fromDataTransfer, type OnUnreadable } from "../files/picked-files.ts";
import { ActiveUploads, counters } from "./active-uploads.ts";
import type { ReplyAction } from "./file-upload.ts";
import type { ChosenFile, UploaderSettings } from "./types.ts";
import { VetoEventTarget } from "./veto-event-target.ts";

export type { ChosenFile, UploaderEvents } from "./types.ts";
export type UploaderOptions = Partial<UploaderSettings>;

type Relay = (message: unknown) => void;

const DEFAULT_CHUNK_SIZE = 100 * 1024;

/** Takes the place of socketio-file-upload's browser class. Its methods also work unbound. */
export default class SocketIOFileUpload extends VetoEventTarget implements UploaderSettings {
  fileInputElementId = `siofu_input_${counters().instances++}`;
  resetFileInputs = true;
  maxFileSize: number | null = null;
  useText = false;
  useBuffer = true;
  serializeOctets = false;
  serializedOctets = false;
  topicName = DEFAULT_TOPIC;
  wrapData: boolean | Wrapping = false;
  exposePrivateFunction = false;
  concurrency = 8;
  accept: string | null = null;
  readonly #uploads: ActiveUploads;
  readonly #destroyed = new AbortController();
  /** A drop inside nested zones reaches each of them. */
  readonly #drops = new WeakSet<Event>();
  #chunkSize?: number;
  #promptInput?: HTMLInputElement;

  constructor(socket: AnySocket, options?: UploaderOptions | null) {
    super();
    if (typeof socket?.emit !== "function")
      throw new TypeError("SocketIOFileUpload needs a Socket.IO socket.");
    const given = Object.entries(options ?? {}).filter(([name, value]) => name in this && value != null);
    Object.assign(this, Object.fromEntries(given));
    this.#uploads = new ActiveUploads(socket as Socket, this, this.dispatch);
  }

  get chunkSize(): number {
    return this.#chunkSize ?? DEFAULT_CHUNK_SIZE;
  }

  set chunkSize(bytes: number) {
    this.#chunkSize = bytes;
  }

  readonly listenOnInput = (input: HTMLInputElement): void => {
    if (input.files) this.#listen(input, "change", this.#onChange);
  };

  /** A selector covers every element that matches it, now or later. */
  readonly listenOnDrop = (zone: EventTarget | string): void => {
    const selector = typeof zone === "string" ? zone : undefined;
    // Throws now if the selector is malformed, rather than at each drag.
    if (selector) document.querySelector(selector);
    const handle = (event: Event): void => {
      if (selector && !event.composedPath().some((node) => (node as Element).matches?.(selector))) return;
      // Without this on `dragover`, the browser allows no drop.
      event.preventDefault();
      if (event.type === "drop") this.#onDrop(event as DragEvent);
    };
    for (const type of ["dragover", "drop"])
      this.#listen(selector ? document : (zone as EventTarget), type, handle);
  };

  readonly listenOnSubmit = (button: EventTarget, input: HTMLInputElement): void => {
    if (input.files) this.#listen(button, "click", () => this.submitFiles(input.files));
  };

  readonly listenOnArraySubmit = (button: EventTarget, inputs: ArrayLike<HTMLInputElement>): void => {
    for (const input of Object.values(inputs)) if (input) this.listenOnSubmit(button, input);
  };

  /** Opens the browser's file dialog. */
  readonly prompt = (): void => {
    if (this.#destroyed.signal.aborted) return;
    let input = document.getElementById(this.fileInputElementId) as HTMLInputElement | null;
    if (!input) {
      input = Object.assign(document.createElement("input"), { type: "file", id: this.fileInputElementId });
      input.style.display = "none";
      document.body.append(input);
      this.#promptInput = input;
    }
    if (this.accept) input.accept = this.accept;
    this.listenOnInput(input);
    input.click();
  };

  readonly submitFiles = (chosen: ArrayLike<Blob> | Blob | null | undefined): void => {
    if (!chosen || this.#destroyed.signal.aborted) return;
    const files = ("length" in Object(chosen) ? chosen : [chosen]) as FileList | ChosenFile[];
    if (files.length === 0) return;
    if (!Array.from(files).every((file) => typeof file?.arrayBuffer === "function")) {
      throw new TypeError("submitFiles takes a FileList, an array of Files, a File or a Blob.");
    }
    for (const file of Array.from(files) as ChosenFile[]) file.meta ||= {};
    if (!this.dispatch("choose", { files })) return;
    // Copied only now, since a `choose` listener may have changed the array.
    for (const file of Array.from(files) as ChosenFile[]) this.#begin(file);
  };

  /** Stops one file, or with no file all of them. Each gets a `cancel` event, unless it completes first. */
  readonly cancel = (file?: Blob | Event): void => {
    this.#uploads.cancel(file instanceof Event ? undefined : file);
  };

  /** Cancels the files under way, and removes every listener and element of this uploader. */
  readonly destroy = (): void => {
    this.#destroyed.abort();
    this.removeAllListeners();
    this.#promptInput?.remove();
    this.#uploads.close();
  };

  /** With `exposePrivateFunction`, these four take the messages that the page has received by itself. */
  get chunckCallback(): Relay | undefined {
    return this.#relay("chunk");
  }

  get readyCallback(): Relay | undefined {
    return this.#relay("ready");
  }

  get completCallback(): Relay | undefined {
    return this.#relay("complete");
  }

  get errorCallback(): Relay | undefined {
    return this.#relay("error");
  }

  #relay(action: ReplyAction): Relay | undefined {
    return this.exposePrivateFunction ? (message) => this.#uploads.receive(action, message) : undefined;
  }

  #begin(file: ChosenFile): void {
    const refuse = (code: number, message: string): void =>
      void this.dispatch("error", { file, message, code });
    if (file.size > (this.maxFileSize ?? Infinity)) {
      refuse(1, "Attempt by client to upload file exceeding the maximum file size");
    } else if (!accepts(this.accept, file)) {
      refuse(2, `Only these files are accepted: ${this.accept}`);
    } else if (this.dispatch("start", { file }) && !this.#destroyed.signal.aborted) {
      this.#uploads.send(file, this.#chunkSize && this.#chunkSize > 0 ? this.#chunkSize : undefined);
    }
  }

  readonly #onChange = (event: Event): void => {
    const input = event.target as HTMLInputElement;
    this.submitFiles(input.files);
    // Without a reset, choosing the same file again fires no change event.
    if (this.resetFileInputs) input.value = "";
  };

  #onDrop(event: DragEvent): void {
    if (!event.dataTransfer || this.#drops.has(event)) return;
    this.#drops.add(event);
    const files = droppedFiles(event.dataTransfer, (path, why) => {
      const file = Object.assign(new File([], path), { meta: {} });
      this.dispatch("error", { file, message: `The file or folder cannot be read (${why}).`, code: 0 });
    });
    if (files instanceof Promise) void files.then(this.submitFiles);
    else this.submitFiles(files);
  }

  #listen(target: EventTarget, type: string, listener: (event: Event) => void): void {
    const { signal } = this.#destroyed;
    if (signal.aborted) return;
    target.addEventListener(type, listener);
    signal.addEventListener("abort", () => target.removeEventListener(type, listener));
  }
}

/** The files of a drop, and those inside its folders. Call it during the event. */
function droppedFiles(transfer: DataTransfer, onUnreadable: OnUnreadable): FileList | Promise<File[]> {
  if (!Array.from(transfer.items).some((item) => item.webkitGetAsEntry()?.isDirectory)) return transfer.files;
  return fromDataTransfer(transfer, onUnreadable).then((picked) =>
    picked.map(({ file, path }) => (path ? Object.assign(file, { meta: { relativePath: path } }) : file)),
  );
}
