import { ignore, sleep } from "../../base/waiting.ts";
import { type Client, claimsOf, createClient, PartwayError, type TokenSource } from "../../client/index.ts";
import type { GrantClaim } from "../../protocol/grant.ts";
import { type FieldOptions, isSameRecord } from "./options.ts";
import { type FileRecord, Records } from "./records.ts";
import type { Tab } from "./tab.ts";

const LOOKUPS_AT_ONCE = 16;

/** A field's client and records for one gateway, user and scope. A change of any of those ends the session. */
export class Session {
  readonly options: () => FieldOptions;
  readonly tab: Tab;
  readonly closing: AbortSignal;
  readonly client: Client;
  readonly records: Records;
  /** Names the field and its record. It is empty for a field with neither name nor scope. */
  readonly scope: string;
  grant: GrantClaim = {};
  readonly #fetchToken?: () => Promise<string>;
  /** Null if no token could be had at first. */
  #subject?: string | null;
  readonly #lookups: Promise<unknown>[] = [];

  /** `restart` must end the session. It is called before the client sees a token of another user. */
  constructor(options: () => FieldOptions, tab: Tab, closing: AbortSignal, restart: () => void) {
    const { name, scope, token, tokenUrl, user, namespace, parser, concurrency, connections, ...rest } =
      options();
    const { origin, pathname, search } = tab.window.location;
    const { url = "" } = createClient({ url: rest.url || origin, memory: false });
    const path = rest.path && new URL(rest.path, url).pathname;
    this.options = options;
    this.tab = tab;
    this.closing = closing;
    this.scope = name || scope ? JSON.stringify([scope || pathname + search, name ?? ""]) : "";
    this.records = new Records(tab, url, this.scope);
    if (token ? typeof token === "function" : tokenUrl) {
      this.#fetchToken = async () => {
        // Frameworks make a new function at every render, so each fetch asks for the latest.
        const latest = options().token;
        const fresh = await (typeof latest === "function" ? latest() : fetchToken(`${tokenUrl}`));
        if (!closing.aborted && this.#subject !== undefined && subjectOf(fresh) !== this.#subject) restart();
        if (closing.aborted) throw new PartwayError("client_closed", "The field has started over.");
        return fresh;
      };
    }
    const settings = { url, user, path, namespace, parser, concurrency, connections, memory: tab.memory };
    this.client = createClient({ ...settings, token: this.#fetchToken ?? token });
    closing.addEventListener("abort", () => this.client.close());
  }

  /** Learns who the user is, and gives their records. Without a token there are none, and each upload says why. */
  async restore(onDelay: () => void): Promise<FileRecord[]> {
    const token = await this.#firstToken(onDelay);
    this.#subject = token === null ? null : subjectOf(token);
    if (token === null) return [];
    this.grant = claimsOf(token).partway ?? {};
    // This also drops the bookmarks and records that are too old to be of use.
    const unfinished = await this.client.unfinished({ scope: this.scope });
    const wanted = ({ meta }: { meta?: string }): boolean => isSameRecord(this.options(), meta);
    const user = JSON.stringify([this.options().user ?? "", this.#subject]);
    const records = await this.records.claim(user, wanted, this.closing);
    // A plain bookmark, as version 0.2 left them, becomes a record.
    for (const { bookmark } of unfinished) {
      if (this.closing.aborted || !wanted(bookmark)) continue;
      const record = this.records.create(bookmark);
      records.push(record);
      await Promise.all([this.records.save(record), this.tab.memory?.delete(bookmark.id).catch(ignore)]);
    }
    return records;
  }

  /** While the app cannot be reached and files are on record, giving up would let the form go without them. */
  async #firstToken(onDelay: () => void): Promise<string | undefined | null> {
    for (;;) {
      try {
        return await this.client.token();
      } catch (error) {
        const isOutage = (error as Error).cause && !this.closing.aborted;
        if (!isOutage || (await this.records.all()).every(({ hidden }) => hidden)) return null;
        onDelay();
        await sleep(1000, this.closing);
      }
    }
  }

  /** The source of a file's own token, if the app signs each file. */
  tokenOf({ name, size, type, meta = "{}" }: FileRecord): TokenSource | undefined {
    if (!this.options().uploadToken) return undefined;
    return async () => {
      const token = await this.options().uploadToken?.({ name, size, type, meta: JSON.parse(meta) });
      // The app may have given the file another owner, or have another user by now. The field's token tells which.
      if (subjectOf(token) !== this.#subject) await this.#fetchToken?.();
      return token ?? "";
    };
  }

  /** Spreads out the questions to the gateway about a long list from before a refresh. */
  lookUp(ask: () => Promise<unknown>): Promise<unknown> {
    const turn = this.#lookups.length < LOOKUPS_AT_ONCE ? undefined : this.#lookups.shift();
    const asked = Promise.resolve(turn).then(ask).catch(ignore);
    this.#lookups.push(asked);
    return asked;
  }
}

export function subjectOf(token: TokenSource | undefined): string {
  return `${(typeof token === "string" ? claimsOf(token).sub : undefined) ?? ""}`;
}

async function fetchToken(url: string): Promise<string> {
  const response = await fetch(url, { cache: "no-store" });
  const text = (await response.text()).trim();
  if (response.ok && /^\S*$/.test(text)) return text;
  // A page that asks the user to sign in often comes with status 200.
  const message = `${url} answered with ${response.ok ? "something other than a token" : `HTTP ${response.status}`}.`;
  throw new PartwayError("unauthorized", message, {
    retryable: response.status >= 500 || response.status === 429,
  });
}
