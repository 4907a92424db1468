import type { PartwayError } from "../protocol/errors.ts";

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

/** Ends early when a browser gets its network back, since that is what most waits are for. */
export function sleep(signal: AbortSignal, milliseconds: number): Promise<void> {
  return waitFor(signal, (resolve) => {
    const wake = (): void => resolve();
    const timer = setTimeout(wake, milliseconds);
    globalThis.addEventListener?.("online", wake);
    return () => {
      clearTimeout(timer);
      globalThis.removeEventListener?.("online", wake);
    };
  });
}

/** The wait before a retry: almost none the first time, then doubling to 5 s, spread so that clients part. */
export function backoff(failures: number, error?: PartwayError): number {
  const ceiling = Math.min(40 * 2 ** failures, 5000);
  return (error?.retryAfter ?? 0) * (1 + Math.random() / 2) + (ceiling * (1 + Math.random())) / 2;
}

export function isOffline(): boolean {
  return globalThis.navigator?.onLine === false;
}

/** Lets the page paint. Unlike a timer, a message is not slowed down in a background tab. */
export function nextTask(): Promise<void> {
  return new Promise((resolve) => {
    const { port1, port2 } = new MessageChannel();
    port1.onmessage = () => {
      port1.close();
      resolve();
    };
    port2.postMessage(0);
  });
}
