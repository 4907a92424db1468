interface Requests {
  /** Lists `PROBE_PREFIX`, and rejects with what the operator should fix. */
  list(): Promise<void>;
  /** Asks for `PROBE_KEY`. */
  read(): Promise<unknown>;
  /** Whether the read's error is the store's own word that the key is missing from a bucket that exists. */
  isMissingKey(error: unknown): boolean;
}

/**
 * Makes the check of a remote store. A listing proves the most, but is billed at over twelve times the price
 * of a read. So once a listing has passed, checks read instead, until a read gets an unexpected answer.
 */
export function storeProbe({ list, read, isMissingKey }: Requests): () => Promise<void> {
  let passed = false;
  return async () => {
    if (passed && (await read().then(() => false, isMissingKey))) return;
    passed = false;
    await list();
    passed = true;
  };
}
