import type { ObjectStore } from "../uploads/index.ts";

/** A store that is ready for calls. Opening makes no request; `check` makes the first. */
export interface OpenedStore {
  objects: ObjectStore;
  /** Rejects with what the operator should fix. */
  check(): Promise<void>;
  close(): Promise<void>;
}

/** One store's own variables, by the endings of their names, such as `ACCOUNT_KEY`. */
export interface Secrets {
  get(ending: string): string | undefined;
  variable(ending: string): string;
}

/** What a URL's parameter may be. `parse` gives undefined for any other text. */
export interface Parameter {
  expected: string;
  parse(text: string): string | undefined;
}

/** A store's URL, taken apart and checked against its driver's rules. */
export interface StoreAddress {
  /** The groups that the driver's `place` captured. */
  names: string[];
  parameters: Record<string, string>;
}

/** One kind of store. A driver's file imports no SDK until `open` is called. */
export interface Driver {
  /** The form of the URL, for error messages. */
  form: string;
  /** Matches what stands between `://` and the parameters. */
  place: RegExp;
  parameters: Record<string, Parameter>;
  /** The endings of the variables that hold a store's secrets. */
  secrets: readonly string[];
  open(address: StoreAddress, secrets: Secrets, env: NodeJS.ProcessEnv): Promise<OpenedStore>;
}

export function matching(expected: string, pattern: RegExp): Parameter {
  return { expected, parse: (text) => (pattern.test(text) ? text : undefined) };
}

export function oneOf(...choices: string[]): Parameter {
  return { expected: choices.join(" or "), parse: (text) => choices.find((choice) => choice === text) };
}

/** A service's address. A login or a query would be a secret, and error messages quote the address. */
export const ENDPOINT: Parameter = {
  expected: "an http:// or https:// URL with no login or query",
  parse: (text) =>
    /^https?:\/\/[^\s@?#]+$/.test(text) && URL.canParse(text) ? text.replace(/(?<!\/)\/+$/, "") : undefined,
};
