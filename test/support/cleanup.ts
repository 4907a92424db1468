const pending: (() => unknown)[] = [];

/** Has `step` run when the current test ends; outside a test, when its file ends. Later steps run first. */
export function defer(step: () => unknown): void {
  pending.push(step);
}

export function deferredCount(): number {
  return pending.length;
}

/** Runs all but the first `keep` deferred steps. Scripts that use test support outside Vitest call it last. */
export async function runDeferred(keep = 0): Promise<void> {
  const errors: unknown[] = [];
  for (const step of pending.splice(keep).reverse()) {
    try {
      await step();
    } catch (error) {
      errors.push(error);
    }
  }
  if (errors.length > 0) throw new AggregateError(errors, "Cleaning up failed");
}
