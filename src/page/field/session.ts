import { abortable, ignore, sleep } from "../../base/waiting.ts";
import { type Client, claimsOf, createClient, PartwayError, type TokenSource } from "../../client/index.ts";
import type { GrantClaim } from "../../protocol/grant.ts";
import { type FieldOptions, isSameRecord } from "./options.ts";
import { type FileRecord, Records } from "./records.ts";
import type { Tab } from "./tab.ts";

const LOOKUPS_AT_ONCE = 16;
/** How long the gateway gets to name the user before it counts as out of reach. */
const PATIENCE = 2000;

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
  /** Whom the gateway takes the user for, where the token does not say. Null if it could not be asked at first. */
  #owner?: string | null;
  readonly #lookups: Promise<unknown>[] = [];

  /** `restart` must end the session. It is called before the client sends anything as another user. */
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
    this.client = createClient({
      ...settings,
      token: this.#fetchToken ?? token,
      onOwner: ({ owner, read }) => {
        if (!user && !closing.aborted && this.#owner !== undefined && owner !== this.#owner) restart();
        this.#owner = owner;
        this.grant = { ...this.grant, read };
      },
    });
    closing.addEventListener("abort", () => this.client.close());
  }

  /** Learns who the user is, and gives their records. Without a token there are none, and each upload says why. */
  async restore(onDelay: () => void): Promise<FileRecord[]> {
    if (!(await this.#identify(onDelay))) return [];
    const { pathname, search } = this.tab.window.location;
    const { prefix, meta, store } = this.grant;
    const here = { page: pathname + search, grant: JSON.stringify([prefix, meta, store]) };
    this.records.filing = here;
    // This also drops the bookmarks and records that are too old to be of use.
    const unfinished = await this.client.unfinished({ scope: this.scope });
    // A list that spans the site leaves out what was added on another page, for another place.
    const wanted = ({ meta, filing = here }: Partial<FileRecord>): boolean =>
      isSameRecord(this.options(), meta) &&
      (this.scope !== "" || filing.page === here.page || filing.grant === here.grant);
    const { user: named = "" } = this.options();
    const user = JSON.stringify([named, this.#subject || (!named && this.#owner) || ""]);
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

  /** Whether the user is known. During an outage with files on record, giving up would let the form go without them. */
  async #identify(onDelay: () => void): Promise<boolean> {
    const { user, uploadToken } = this.options();
    for (;;) {
      try {
        const token = await this.client.token();
        this.#subject = subjectOf(token);
        this.grant = { ...this.grant, ...claimsOf(token).partway };
        // With only its files' own tokens, the field has nothing to connect with.
        if (this.#subject || user || (uploadToken && !token)) return true;
        await abortable(AbortSignal.timeout(PATIENCE), this.client.connect());
        return true;
      } catch (error) {
        const isOutage = !(error instanceof PartwayError) || error.retryable || error.cause;
        if (!isOutage || this.closing.aborted || (await this.records.all()).every(({ hidden }) => hidden)) {
          if (this.#owner && !this.closing.aborted) return true;
          this.#subject ??= null;
          this.#owner = null;
          return false;
        }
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
