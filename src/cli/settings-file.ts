import { readFileSync } from "node:fs";
import { legacyHookDecode } from "@exodus/bytes/encoding-lite.js";
import type { Command } from "commander";

/** A line may start with the word that a shell needs: `export`, `set`, or PowerShell's `$env:`. */
const ASSIGNMENT = /^(?:export\s+|set\s+|\$env:)?([a-z_]\w*)\s*=(.*)$/is;
const QUOTED = /^(["'`])(.*?)\1(?:\s+#.*)?$/s;
/** Variables that Node reads before any of Partway's code runs. */
const READ_BY_NODE = ["NODE_OPTIONS", "NODE_EXTRA_CA_CERTS", "NODE_USE_SYSTEM_CA"];

/**
 * Gives a command `--settings-file`, which adds a file's variables to `env` unless they are set already. Node
 * keeps the name `--env-file` for itself, and silently drops lines of files that Windows editors save.
 */
export function addSettingsFileFlag(command: Command, env: NodeJS.ProcessEnv = process.env): Command {
  return command
    .option("--settings-file <path>", "read variables from this file of NAME=value lines")
    .hook("preAction", () => {
      const path: string | undefined = command.getOptionValue("settingsFile");
      if (path === undefined) return;
      try {
        for (const [name, value] of parseSettingsFile(readFileSync(path))) {
          if (!env[name]?.trim()) env[name] = value;
        }
      } catch (error) {
        command.error(`error: Cannot read the settings file ${path}. ${(error as Error).message}`);
      }
    });
}

/**
 * Reads the variables of a settings file. A line that is not understood is an error, since it may be the one
 * that requires tokens. Errors quote no values, which may be secrets.
 */
export function parseSettingsFile(bytes: Buffer): Map<string, string> {
  const variables = new Map<string, string>();
  // This decodes as the byte-order mark says, and as UTF-8 if there is none.
  const lines = legacyHookDecode(bytes).split(/\r\n|\r|\n/);
  for (const [index, untrimmed] of lines.entries()) {
    const line = untrimmed.trim();
    const fault = (problem: string): Error => new Error(`Line ${index + 1} ${problem}`);
    if (line.includes("\0")) throw fault("is not UTF-8. Save the file as UTF-8.");
    if (line === "" || line.startsWith("#")) continue;
    const [, typedName, rest = ""] = ASSIGNMENT.exec(line) ?? [];
    if (!typedName) throw fault("is neither NAME=value nor a comment that starts with #.");
    const name = /^(partway|aws)_/i.test(typedName) ? typedName.toUpperCase() : typedName;
    if (READ_BY_NODE.includes(name)) {
      throw fault(`sets ${name}, which Node reads before this file. Set it in the environment.`);
    }
    const value = readValue(rest, fault);
    if ((variables.get(name) ?? value) !== value) throw fault(`gives ${name} a second value. Keep one.`);
    variables.set(name, value);
  }
  return variables;
}

function readValue(text: string, fault: (problem: string) => Error): string {
  const quoted = QUOTED.exec(text.trim())?.[2];
  // A # starts a comment only after a space, so that a password may hold one.
  const value = quoted ?? text.replace(/\s#.*/s, "").trim();
  if (value.includes("\uFFFD")) throw fault("has a character that is not UTF-8. Save the file as UTF-8.");
  if (quoted === undefined && /^["'`“”„‘’]/.test(value)) {
    throw fault("has a quote that is curly or is not closed. Use a pair of plain quotes, or none.");
  }
  return value;
}
