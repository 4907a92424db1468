import { keep, recall } from "../tab-storage.ts";

const MOST = 50;

/** The ids of this tab's finished files and imports, so that a refresh does not clear them from the list. */
export class Recent {
  readonly #key: string;

  constructor(scope: string) {
    this.#key = `recent ${scope}`;
  }

  /** Newest first. */
  get ids(): string[] {
    return recall(this.#key)?.split(" ") ?? [];
  }

  add(id: string): void {
    if (!this.ids.includes(id)) keep(this.#key, [id, ...this.ids].slice(0, MOST).join(" "));
  }

  delete(id: string): void {
    keep(this.#key, this.ids.filter((each) => each !== id).join(" "));
  }
}
