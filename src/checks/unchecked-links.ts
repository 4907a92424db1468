import { randomBytes } from "node:crypto";
import { MINUTE, SECOND } from "../base/durations.ts";
import { UNKNOWN_TYPE } from "../file-types/judge.ts";
import type { FileToCheck } from "../uploads/index.ts";

/** How far the store's clock may be ahead of this node's without cutting a link short. */
const CLOCK_ALLOWANCE = MINUTE;

/**
 * Links by which a finish hook reads a file that has not passed its checks. A store that has URLs serves the
 * file itself. Any other store belongs to a single node, which keeps the links in memory.
 */
export class UncheckedLinks {
  readonly #nodeUrl: () => string;
  readonly #lent = new Map<string, FileToCheck>();

  /** `nodeUrl` gives the URL under which a hook reaches this node's routes. */
  constructor(nodeUrl: () => string) {
    this.#nodeUrl = nodeUrl;
  }

  /** Calls `use`, which takes at most `time` milliseconds, with a link. A link at the node ends with the call. */
  async lend<T>(file: FileToCheck, time: number, use: (url: string) => Promise<T>): Promise<T> {
    const seconds = Math.ceil((time + CLOCK_ALLOWANCE) / SECOND);
    const served = { type: UNKNOWN_TYPE, disposition: "attachment", cacheControl: "no-store", seconds };
    const atStore = await file.presign(served);
    if (atStore) return use(atStore);
    const link = randomBytes(32).toString("base64url");
    this.#lent.set(link, file);
    try {
      return await use(`${this.#nodeUrl()}/v1/uploads/${file.upload.id}/unchecked?link=${link}`);
    } finally {
      this.#lent.delete(link);
    }
  }

  /** The file that a link at the node opens, while the link lasts. */
  find(link: unknown): FileToCheck | undefined {
    return typeof link === "string" ? this.#lent.get(link) : undefined;
  }
}
