type Piece = ArrayBufferView | ArrayBuffer | Blob;

/** Bytes of unknown length, which can be read once. A Node `Readable` is an async iterable. */
export type UploadStream = ReadableStream<Piece> | AsyncIterable<Piece>;

export interface StreamReader {
  next(): Promise<{ done?: boolean; value?: unknown }>;
  stop(reason: unknown): Promise<unknown>;
}

/** What Node's streams, and stand-ins for web streams, tell about themselves. */
interface StreamState {
  locked?: boolean;
  destroyed?: boolean;
  readableDidRead?: boolean;
  readableEnded?: boolean;
  listenerCount?(event: string): number;
}

/** A second upload of one of these streams would complete with only the bytes that the first left unread. */
const taken = new WeakSet<UploadStream>();

/** `getReader` counts too, since Safari's `ReadableStream` is not async iterable. */
export function isStream(source: unknown): source is UploadStream {
  const object = Object(source);
  return "getReader" in object || Symbol.asyncIterator in object;
}

/** Becomes a stream's only reader. A stream that cannot give all its bytes fails at once, and is left alone. */
export function takeStream(stream: UploadStream): StreamReader {
  if (taken.has(stream) || isUsed(stream)) {
    const error = new Error("it is closed, was read before, or has another reader");
    return { next: () => Promise.reject(error), stop: async () => {} };
  }
  taken.add(stream);
  if ("getReader" in stream) {
    const reader = stream.getReader();
    return { next: () => reader.read(), stop: (reason) => reader.cancel(reason) };
  }
  const iterator = stream[Symbol.asyncIterator]();
  return {
    next: () => iterator.next(),
    async stop() {
      // `return` waits behind a pending `next`, which a silent Node stream would never answer.
      (stream as { destroy?(): void }).destroy?.();
      await iterator.return?.();
    },
  };
}

function isUsed(stream: UploadStream): boolean {
  if (typeof ReadableStream === "function" && stream instanceof ReadableStream) {
    try {
      // No property shows that a web stream was read, but a Response refuses one that was, or that is locked.
      new Response(stream);
      return false;
    } catch {
      return true;
    }
  }
  const state = stream as StreamState;
  const hasReader = state.locked || state.listenerCount?.("readable");
  return Boolean(hasReader || state.readableDidRead || state.readableEnded || state.destroyed);
}
