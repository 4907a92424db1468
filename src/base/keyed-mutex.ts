/** Runs tasks of one name one after another, and tasks of different names side by side. */
export class KeyedMutex {
  readonly #last = new Map<string, Promise<unknown>>();

  take<T>(name: string, task: () => Promise<T>): Promise<T> {
    const result = (this.#last.get(name) ?? Promise.resolve()).then(task);
    const forget = (): void => {
      if (this.#last.get(name) === over) this.#last.delete(name);
    };
    const over = result.then(forget, forget);
    this.#last.set(name, over);
    return result;
  }

  /** Resolves, when the name is free, to the function that frees it again. */
  lock(name: string): Promise<() => void> {
    return new Promise((locked) => void this.take(name, () => new Promise<void>((unlock) => locked(unlock))));
  }

  isTaken(name: string): boolean {
    return this.#last.has(name);
  }

  /** Resolves once no task is running or waiting. */
  async idle(): Promise<void> {
    while (this.#last.size > 0) await Promise.all(this.#last.values());
  }
}
