import { sleep } from "../../base/waiting.ts";
import { browserMemory, type ResumeMemory } from "../../client/index.ts";

/** How long a tab gets to say that it is there, or to let go of its locks as it reloads. */
const PATIENCE = 400;

interface Navigation {
  activation?: { entry: unknown } | null;
  currentEntry: { getState(): { partwayFiles?: Tab["files"] } | undefined } | null;
  updateCurrentEntry(options: { state: unknown }): void;
}

let current: Tab | undefined;

/** What a page's fields share: the browser's storage, and the locks that tell other tabs which records are taken. */
export class Tab {
  /** The files that may yet be sent, by record. Those to `keep` outlive a refresh. */
  readonly files = new Map<string, { file: File; keep?: boolean }>();
  readonly memory?: ResumeMemory;
  readonly window: Window & { navigation?: Navigation };
  readonly #locks = new Map<string, Promise<boolean>>();
  readonly #inUse = new Set<string>();
  #shown = new AbortController();

  static current(): Tab {
    current ??= new Tab(window, browserMemory());
    return current;
  }

  constructor(window: Window, memory?: ResumeMemory) {
    this.window = window as Tab["window"];
    this.memory = memory;
    this.#takeKeptFiles();
    window.addEventListener("pageshow", () => this.#takeKeptFiles());
    window.addEventListener("pagehide", () => {
      // A page that holds a lock cannot enter the back/forward cache.
      this.#shown.abort();
      this.#shown = new AbortController();
      this.#locks.clear();
      this.#keepFiles(false);
    });
    const { navigation } = this.window;
    const isLate = navigation?.activation?.entry !== navigation?.currentEntry;
    window.addEventListener("pageswap", ({ activation }) => {
      if (isLate && activation?.navigationType === "reload") this.#keepFiles(true);
    });
  }

  /** Reads from sessionStorage, after writing `text` if there is any. Browsers may forbid both. */
  value(key: string, text?: string): string {
    try {
      if (text !== undefined) this.window.sessionStorage.setItem(`partway ${key}`, text);
      return this.window.sessionStorage.getItem(`partway ${key}`) ?? "";
    } catch {
      return "";
    }
  }

  /**
   * Takes an owner's records for one field until `closing`, and for this tab until its page goes. False if another
   * tab or field has them. `wasOurs` allows for the page before this one, which may not have gone yet.
   */
  async claim(owner: string, closing: AbortSignal, wasOurs = false): Promise<boolean> {
    const lock = this.#locks.get(owner) ?? this.#lock(`partway ${owner}`, this.#shown.signal);
    this.#locks.set(owner, lock);
    if (!(await lock)) {
      this.#locks.delete(owner);
      return wasOurs && sleep(PATIENCE).then(() => this.claim(owner, closing));
    }
    if (closing.aborted || this.#inUse.has(owner)) return false;
    this.#inUse.add(owner);
    closing.addEventListener("abort", () => this.#inUse.delete(owner));
    return true;
  }

  #lock(name: string, until: AbortSignal): Promise<boolean> {
    const { locks } = this.window.navigator;
    const released = new Promise((resolve) => until.addEventListener("abort", resolve));
    return new Promise((resolve) => {
      const hold = (lock: Lock | null): unknown => {
        resolve(!!lock);
        return lock && released;
      };
      if (locks) return void locks.request(name, { ifAvailable: true }, hold).catch(() => resolve(true));
      // Insecure origins have no locks, so there the holder has to answer.
      const channel = new BroadcastChannel(name);
      const giveUp = (): void => {
        channel.close();
        resolve(false);
      };
      channel.onmessage = ({ data }) => (data === "taken" ? giveUp() : channel.postMessage("taken"));
      channel.postMessage("free?");
      setTimeout(resolve, PATIENCE, true);
      void released.then(giveUp);
    });
  }

  /**
   * IndexedDB would copy a file, where Chromium carries a reference over a refresh in either state of the history
   * entry. The Navigation API's is the safer, since a `history.state` that holds files is null after Back. But a
   * router that starts before this script wipes it, so such a page lends its `history.state`, for a refresh only.
   */
  #keepFiles(inHistory: boolean): void {
    const { navigation, history } = this.window;
    const partwayFiles = new Map([...this.files].filter(([, { keep }]) => keep));
    if (partwayFiles.size === 0 || !navigation?.currentEntry || navigation.currentEntry.getState()) return;
    try {
      if (!inHistory) navigation.updateCurrentEntry({ state: { partwayFiles } });
      else if (history.state?.constructor === Object)
        history.replaceState({ ...history.state, partwayFiles }, "");
    } catch {
      // This browser keeps no files there, so the user will be asked for them.
    }
  }

  #takeKeptFiles(): void {
    const { navigation, history } = this.window;
    const { partwayFiles: lent, ...appState } = Object(history.state);
    const kept: Tab["files"] | undefined = navigation?.currentEntry?.getState()?.partwayFiles;
    if (lent instanceof Map) history.replaceState(appState, "");
    else if (kept) navigation?.updateCurrentEntry({ state: null });
    for (const [id, each] of lent instanceof Map ? lent : (kept ?? [])) this.files.set(id, each);
  }
}

// The kept files are best taken before the app's router starts.
if (globalThis.document) Tab.current();
