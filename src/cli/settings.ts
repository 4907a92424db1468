import { type Command, Option } from "commander";
import {
  flagOf,
  readSettings,
  SETTING_NAMES,
  SettingsError,
  settingsFromEnv,
  variableOf,
} from "../gateway/settings/read.ts";
import { SETTINGS, type SettingName, type Settings, type SettingsInput } from "../gateway/settings/table.ts";
import { addSettingsFileFlag } from "./settings-file.ts";

/** Gives a command one flag for each of the gateway's settings. */
export function addSettingFlags(command: Command): Command {
  addSettingsFileFlag(command);
  for (const name of SETTING_NAMES) {
    const setting = SETTINGS[name];
    const isSwitch = typeof setting.parse(undefined) === "boolean";
    command.addOption(
      new Option(`${flagOf(name)} ${isSwitch ? "[true|false]" : "<value>"}`, setting.description),
    );
  }
  return command.addHelpText(
    "after",
    "\nEach flag is also a variable: --s3-bucket is PARTWAY_S3_BUCKET. A flag wins over a variable, and a variable over the settings file.",
  );
}

/**
 * Reads the settings from the flags and the environment; a flag wins. Exits, naming each bad setting, if they
 * cannot work.
 */
export function settingsOf(command: Command): Settings {
  const { settingsFile: _, ...flags } = command.opts<SettingsInput & { settingsFile?: string }>();
  const label = (name: SettingName): string => (name in flags ? flagOf(name) : variableOf(name));
  try {
    return readSettings({ ...settingsFromEnv(), ...flags }, { label });
  } catch (error) {
    if (error instanceof SettingsError) command.error(error.message.replace(/^/gm, "error: "));
    throw error;
  }
}
