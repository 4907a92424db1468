export const ignore = (): undefined => undefined;

/** Waits for something that `subscribe` announces later, and unsubscribes however the wait ends. */
export function waitFor<T = void>(
  signal: AbortSignal,
  subscribe: (resolve: (value: T) => void, reject: (error: unknown) => void) => () => void,
): Promise<T> {
  let cleanUp: () => void = ignore;
  return new Promise<T>((resolve, reject) => {
    signal.throwIfAborted();
    const abort = (): void => reject(signal.reason);
    const unsubscribe = subscribe(resolve, reject);
    signal.addEventListener("abort", abort);
    cleanUp = () => {
      signal.removeEventListener("abort", abort);
      unsubscribe();
    };
  }).finally(() => cleanUp());
}

/** Stops waiting for `work` on abort. The work itself goes on. */
export function abortable<T>(signal: AbortSignal, work: Promise<T>): Promise<T> {
  work.catch(ignore);
  return waitFor(signal, (resolve, reject) => {
    work.then(resolve, reject);
    return ignore;
  });
}

/** Lets one loop sleep until something that it depends on has changed. */
export class Wakeup {
  /** Ends the current wait. It does nothing if the loop is running. */
  wake: () => void = ignore;

  wait(signal: AbortSignal): Promise<void> {
    return waitFor(signal, (resolve) => {
      this.wake = resolve;
      return ignore;
    });
  }
}

/** Resolves after a time, or as soon as the signal aborts. It never rejects. */
export function sleep(milliseconds: number, signal?: AbortSignal): Promise<void> {
  return new Promise((resolve) => {
    if (signal?.aborted) return resolve();
    const done = (): void => {
      clearTimeout(timer);
      signal?.removeEventListener("abort", done);
      resolve();
    };
    const timer = setTimeout(done, milliseconds);
    signal?.addEventListener("abort", done);
  });
}

/** Resolves when the work settles either way, or after a time. The work itself goes on. */
export function waitAtMost(milliseconds: number, work: Promise<unknown>): Promise<void> {
  return new Promise((resolve) => {
    const timer = setTimeout(resolve, milliseconds);
    const done = (): void => {
      clearTimeout(timer);
      resolve();
    };
    work.then(done, done);
  });
}

/**
 * Milliseconds to wait after so many failures: `first`, doubling up to `longest`. Up to half is taken off
 * at random, so that callers who failed together do not all return together.
 */
export function backoff(failures: number, { first, longest }: { first: number; longest: number }): number {
  return Math.min(first * 2 ** failures, longest) * (0.5 + Math.random() / 2);
}

/** Lets the page paint. Unlike a timer, a message is not slowed down in a background tab. */
export function nextTask(): Promise<void> {
  // React Native has no MessageChannel.
  if (!globalThis.MessageChannel) return sleep(0);
  return new Promise((resolve) => {
    const { port1, port2 } = new MessageChannel();
    port1.onmessage = () => {
      port1.close();
      resolve();
    };
    port2.postMessage(0);
  });
}
