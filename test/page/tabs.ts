import type { ResumeMemory } from "../../src/client/index.ts";
import type { FieldOptions } from "../../src/page/field/index.ts";
import { Tab } from "../../src/page/field/tab.ts";
import { UploadField } from "../../src/page/field/upload-field.ts";
import { defer } from "../support/cleanup.ts";

/** As much of a browser as a field's model uses: storage and locks that its tabs share, and each tab's own state. */
export function fakeBrowser() {
  const stored = new Map();
  const held = new Set();
  const memory: ResumeMemory = {
    get: async (id) => structuredClone(stored.get(id)),
    put: async (bookmark) => void stored.set(bookmark.id, structuredClone(bookmark)),
    delete: async (id) => void stored.delete(id),
    list: async () => structuredClone([...stored.values()]),
  };
  const locks = {
    async request(name, _options, hold) {
      if (held.has(name)) return hold(null);
      held.add(name);
      await hold({ name });
      held.delete(name);
    },
  };

  function openTab(options: () => FieldOptions, isControl = true, path = "/form") {
    const values = new Map();
    const sessionStorage = {
      getItem: (key) => values.get(key),
      setItem: (key, text) => values.set(key, text),
    };
    let state: unknown;
    const navigation = {
      currentEntry: { getState: () => state },
      updateCurrentEntry: (next) => (state = next.state),
    };
    const location = new URL(path, "http://app.test");
    const tab = {
      field: undefined as UploadField,
      close() {},
      /** Resolves once the list is restored. */
      reload() {
        tab.close();
        const window = Object.assign(new EventTarget(), {
          navigator: { locks },
          sessionStorage,
          navigation,
          history: {},
          location,
        });
        const field = new UploadField(options, { tab: new Tab(window, memory), isControl: () => isControl });
        tab.field = field;
        tab.close = () => window.dispatchEvent(new Event("pagehide"));
        return new Promise<void>((resolve) => field.subscribe(() => field.session && resolve()));
      },
      rows: () => tab.field.state.files.map(({ info }) => info),
      states: () => tab.rows().map(({ name, state }) => `${name} ${state}`),
    };
    defer(() => tab.close());
    return tab;
  }

  return { memory, openTab };
}
