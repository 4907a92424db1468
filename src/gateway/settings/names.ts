import { SETTINGS, type SettingName } from "./table.ts";

export const SETTING_NAMES = Object.keys(SETTINGS) as SettingName[];

/** `s3Bucket` gives `--s3-bucket`. */
export function flagOf(name: SettingName): string {
  return `--${name.replace(/[A-Z]/g, "-$&").toLowerCase()}`;
}

/** `s3Bucket` gives `PARTWAY_S3_BUCKET`. */
export function variableOf(name: SettingName): string {
  return `PARTWAY_${name.replace(/[A-Z]/g, "_$&").toUpperCase()}`;
}
