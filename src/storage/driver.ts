import type { Log } from "../base/log.ts";
import type { OpenedStore } from "../uploads/index.ts";
import type { S3Options } from "./s3/client.ts";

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

/** Where a store is, and how to open it. It holds no secret. */
export interface StoreAddress {
  /** Absent for the store of `s3Bucket` or the data folder. */
  name?: string;
  driver: Pick<Driver, "open" | "secrets">;
  /** For people, such as `s3://uploads`. */
  location: string;
  /** The groups that the driver's `place` captured. */
  names: string[];
  parameters: Record<string, string | undefined>;
}

export interface OpenOptions {
  env: NodeJS.ProcessEnv;
  secrets: Secrets;
  /** For the bucket that has no name, in place of the credentials that the AWS SDK finds. */
  s3Credentials?: S3Options["credentials"];
  log?: Log;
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
  /** Makes no request; the store's `check` makes the first. */
  open(address: StoreAddress, options: OpenOptions): Promise<Required<OpenedStore>>;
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
