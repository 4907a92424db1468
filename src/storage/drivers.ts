import { resolve } from "node:path";
import type { OpenedStore } from "../uploads/index.ts";
import { azureDriver } from "./azure/driver.ts";
import type { Driver, OpenOptions, StoreAddress } from "./driver.ts";
import { s3Driver } from "./s3/driver.ts";

/** Every kind of store, by the scheme of its URL. A further kind is one folder, and one row here. */
const DRIVERS = new Map<string, Driver>([
  ["s3", s3Driver],
  ["azblob", azureDriver],
]);

/** Parameters by which other tools take a secret, including the signature of an Azure SAS. */
const SECRET_PARAMETER = /secret|password|token|credential|(access|account)[-_]?key|^(key|sig|sas|sv|sp)$/i;
const SECRET_ADVICE =
  "A store's URL must hold no secret. Put secrets in the variables PARTWAY_STORE_<NAME>_...";

/**
 * Validates a store's URL without loading an SDK. An error quotes no value from the URL, since a faulty URL
 * may hold a secret.
 */
export function parseStoreUrl(url: string, name?: string): StoreAddress {
  const [, scheme = "", place = "", query] = /^(\w+):\/\/([^?]*?)\/?(?:\?(.*))?$/.exec(url.trim()) ?? [];
  const driver = DRIVERS.get(scheme);
  if (!driver) {
    const forms = [...DRIVERS.values()].map(({ form }) => form);
    throw new Error(`A store's URL must look like ${forms.join(" or ")}.`);
  }
  const given = new URLSearchParams(query);
  if (place.includes("@") || [...given.keys()].some((key) => SECRET_PARAMETER.test(key))) {
    throw new Error(SECRET_ADVICE);
  }
  const names = driver.place.exec(place)?.slice(1);
  if (!names) throw new Error(`A store's URL must look like ${driver.form}.`);
  return { name, driver, names, parameters: readParameters(given, driver), location: `${scheme}://${place}` };
}

export function folderAddress(dataDir: string): StoreAddress {
  const open = async (): Promise<Required<OpenedStore>> => {
    const { DiskStore } = await import("./disk/store.ts");
    return { objects: await DiskStore.open(dataDir), check: async () => {}, close: async () => {} };
  };
  return { driver: { open, secrets: [] }, location: resolve(dataDir, "files"), names: [], parameters: {} };
}

/** The variables that may hold a named store's secrets. */
export function storeVariables({ name = "", driver }: StoreAddress): string[] {
  return driver.secrets.map((ending) => storeVariable(name, ending));
}

/** Loads a store's SDK and opens the store. Without secrets of its own in `env`, the SDK finds credentials. */
export function openStore(
  address: StoreAddress,
  { env = process.env, ...options }: Partial<Omit<OpenOptions, "secrets">> = {},
): Promise<Required<OpenedStore>> {
  const variable = (ending: string): string => storeVariable(address.name ?? "", ending);
  const get = (ending: string): string | undefined => env[variable(ending)]?.trim() || undefined;
  return address.driver.open(address, { ...options, env, secrets: { variable, get } });
}

function storeVariable(name: string, ending: string): string {
  return `PARTWAY_STORE_${name.toUpperCase().replace(/\W/g, "_")}_${ending}`;
}

function readParameters(given: URLSearchParams, driver: Driver): Record<string, string> {
  const known = new Map(Object.entries(driver.parameters));
  const parameters: Record<string, string> = {};
  for (const [name, text] of given) {
    const parameter = known.get(name);
    if (!parameter) {
      // Anything but a short word may be a piece of a secret.
      const shown = /^[a-z_-]{1,24}$/i.test(name) ? `"${name}"` : "of that name";
      throw new Error(`${driver.form} has no parameter ${shown}. It has ${[...known.keys()].join(", ")}.`);
    }
    if (name in parameters) throw new Error(`The parameter ${name} is given twice.`);
    const value = parameter.parse(text);
    if (value === undefined) throw new Error(`The parameter ${name} must be ${parameter.expected}.`);
    parameters[name] = value;
  }
  return parameters;
}
