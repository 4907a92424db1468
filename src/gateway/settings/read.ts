import { findConflicts } from "./conflicts.ts";
import { findStoreConflicts, type OwnStores, secretVariablesOf } from "./named-stores.ts";
import {
  SECRET_SETTINGS,
  SETTINGS,
  type SettingName,
  type Settings,
  type SettingsInput,
  settingsSchema,
} from "./table.ts";

/** Variables that the client's commands read. */
const CLIENT_VARIABLES = ["PARTWAY_URL", "PARTWAY_TOKEN"];

/** Lists everything that is wrong with the settings, a line each. */
export class SettingsError extends Error {
  override readonly name = "SettingsError";
}

export interface ReadOptions {
  /** Names a setting in a message the way the user gave it: as an option, a variable or a flag. */
  label?: (name: SettingName) => string;
  /** Whether the app authenticates callers itself. */
  ownAuthentication?: boolean;
  ownStores?: OwnStores;
}

/** Validates the settings and fills in defaults. Throws a SettingsError that lists every problem. */
export function readSettings(input: SettingsInput, options: ReadOptions = {}): Settings {
  const { label = (name) => name, ownAuthentication = false, ownStores } = options;
  const unknown = Object.keys(input).filter((name) => !Object.hasOwn(SETTINGS, name));
  const result = settingsSchema.safeParse(input);
  const problems = [
    ...unknown.map((name) => `${name} is not an option.${suggestion(name, SETTING_NAMES)}`),
    ...(result.success
      ? [
          ...findStoreConflicts(result.data, label, ownStores),
          ...findConflicts(result.data, label, ownAuthentication),
        ]
      : result.error.issues.map(({ path, message }) => {
          const name = path[0] as SettingName;
          // A store's URL is refused if it holds a secret, so it is not quoted either.
          const secret = SECRET_SETTINGS.includes(name) || name === "stores";
          return `${label(name)} ${secret ? "is not valid" : `is ${JSON.stringify(input[name])}`}. ${message}${hintFor(input[name])}`;
        })),
  ];
  if (!result.success || problems.length > 0) throw new SettingsError(problems.join("\n"));
  return result.data;
}

/** Names the two faults that a container's environment adds to a value. */
function hintFor(value: unknown): string {
  if (typeof value !== "string") return "";
  if (/^(["']).*\1$/.test(value.trim())) return " Remove the quotes: they count as part of the value.";
  if (!value.startsWith("tcp://")) return "";
  return " Kubernetes sets this variable for a Service of the same name; give the pod enableServiceLinks: false.";
}

/** `node --env-file` leaves a byte-order mark, or a line of spaces, at the start of the next variable's name. */
function withTrimmedNames(env: NodeJS.ProcessEnv): NodeJS.ProcessEnv {
  return { ...Object.fromEntries(Object.entries(env).map(([name, value]) => [name.trim(), value])), ...env };
}

/** The settings among environment variables, not yet validated. An empty variable counts as unset. */
export function settingsFromEnv(env: NodeJS.ProcessEnv = process.env): SettingsInput {
  const variables = withTrimmedNames(env);
  const entries = SETTING_NAMES.map((name) => [name, variables[variableOf(name)]] as const);
  return Object.fromEntries(entries.filter(([, value]) => value?.trim()));
}

/** A warning for each PARTWAY_* variable that means nothing. */
export function unknownVariables(env: NodeJS.ProcessEnv, stores = env.PARTWAY_STORES): string[] {
  const known = [...SETTING_NAMES.map(variableOf), ...CLIENT_VARIABLES, ...secretVariablesOf(stores)];
  return Object.keys(withTrimmedNames(env))
    .filter((name) => /^PARTWAY_/i.test(name) && !known.includes(name))
    .map((name) => `${name} is not a setting, and is ignored.${suggestion(name, known)}`);
}

/** Suggests the known name that shares the most letter pairs with a mistyped name, if any is close. */
function suggestion(typed: string, known: readonly string[]): string {
  const pairs = (name: string): string[] => {
    const letters = name.toLowerCase().replace(/^partway_|_/g, "");
    return Array.from(letters.slice(1), (_, index) => letters.slice(index, index + 2));
  };
  const wanted = pairs(typed);
  const likeness = (name: string): number =>
    (2 * pairs(name).filter((pair) => wanted.includes(pair)).length) / (pairs(name).length + wanted.length);
  const [best] = known.filter((name) => likeness(name) >= 0.6).sort((a, b) => likeness(b) - likeness(a));
  return best ? ` Did you mean ${best}?` : "";
}

export const SETTING_NAMES = Object.keys(SETTINGS) as SettingName[];

/** `s3Bucket` gives `--s3-bucket`. */
export function flagOf(name: SettingName): string {
  return `--${name.replace(/[A-Z]/g, "-$&").toLowerCase()}`;
}

/** `s3Bucket` gives `PARTWAY_S3_BUCKET`. */
export function variableOf(name: SettingName): string {
  return `PARTWAY_${name.replace(/[A-Z]/g, "_$&").toUpperCase()}`;
}
