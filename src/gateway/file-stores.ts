import { SECOND } from "../base/durations.ts";
import type { Log } from "../base/log.ts";
import { waitAtMost } from "../base/waiting.ts";
import { openStore } from "../storage/drivers.ts";
import type { ObjectStore, ObjectStoresOptions } from "../uploads/index.ts";
import type { Extensions } from "./options.ts";
import { parseNamedStore } from "./settings/named-stores.ts";
import type { Settings } from "./settings/table.ts";
import { type Dependency, type Files, openFiles } from "./stores.ts";

/** How long the store that answered last has to itself, before a check asks the others too. */
const HEAD_START = SECOND;

/**
 * Every object store of a gateway: the default bucket or folder, which has no name, and the named ones. As a
 * dependency it is usable while any one store is, so that one store's outage takes no node out of service.
 */
export class FileStores implements Dependency {
  readonly #byName = new Map<string | undefined, Files>();
  readonly #defaultStore?: string;
  #lastUsable?: string;

  /** Rejects, leaving nothing open, if a store cannot be opened. It makes no request. */
  static async open(settings: Settings, extensions: Extensions): Promise<FileStores> {
    const { objectStore, objectStores = {}, s3Credentials } = extensions;
    const stores = new FileStores(settings.defaultStore);
    const add = (name: string | undefined, files: Files): unknown => stores.#byName.set(name, files);
    try {
      if (objectStore) add(undefined, appStore(objectStore));
      else if (!settings.defaultStore) add(undefined, await openFiles(settings, s3Credentials));
      for (const store of settings.stores.map(parseNamedStore)) add(store.name, await openStore(store));
      for (const [name, objects] of Object.entries(objectStores)) add(name, appStore(objects));
      return stores;
    } catch (error) {
      await stores.close();
      throw error;
    }
  }

  private constructor(defaultStore: string | undefined) {
    this.#defaultStore = defaultStore;
    this.#lastUsable = defaultStore;
  }

  /** The stores as the upload core takes them. */
  get forUploads(): ObjectStoresOptions {
    const named = [...this.#byName].flatMap(([name, { objects }]) =>
      name ? [[name, objects] as const] : [],
    );
    return {
      objects: this.#byName.get(undefined)?.objects,
      stores: new Map(named),
      defaultStore: this.#defaultStore,
    };
  }

  /** Replaces each store with what `wrap` makes of it. */
  wrapEach(wrap: (files: Files, name: string | undefined) => Files): void {
    for (const [name, files] of this.#byName) this.#byName.set(name, wrap(files, name));
  }

  /** Asks one store, and the others only if that one fails or is slow. Rejects with the first one's error. */
  async check(): Promise<void> {
    const ask = async (name: string | undefined): Promise<boolean> => {
      await this.#byName.get(name)?.check();
      this.#lastUsable = name;
      return true;
    };
    const others = [...this.#byName.keys()].filter((name) => name !== this.#lastUsable);
    const first = ask(this.#lastUsable);
    if (others.length === 0) return void (await first);
    await waitAtMost(HEAD_START, first);
    const passed = await Promise.race([first, false]).catch(() => false);
    if (!passed) await Promise.any([first, ...others.map(ask)]).catch(() => first);
  }

  /** With several stores, tries each once and logs those that cannot be used. Never rejects. */
  async warnOfUnusable(log: Log): Promise<void> {
    if (this.#byName.size === 1) return;
    const warn = (store: string | undefined) => (error: Error) => log.warn({ store }, error.message);
    await Promise.all([...this.#byName].map(([name, files]) => files.check().catch(warn(name))));
  }

  async close(): Promise<void> {
    await Promise.all([...this.#byName.values()].map((files) => files.close()));
  }
}

/** The app opens, watches and closes a store of its own. */
function appStore(objects: ObjectStore): Files {
  return { objects, check: async () => {}, close: async () => {} };
}
