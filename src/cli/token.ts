import { Command, InvalidArgumentError, Option } from "commander";
import { signToken } from "../access/tokens.ts";
import { HOUR } from "../base/durations.ts";
import { PartwayError } from "../protocol/errors.ts";
import type { GrantClaim } from "../protocol/grant.ts";
import { addSettingsFileFlag } from "./settings-file.ts";
import { duration, list, signingOptions } from "./signing.ts";

interface Flags extends GrantClaim {
  sub: string;
  admin?: boolean;
  ttl: number;
  settingsFile?: string;
}

/** `partway token`: prints a JWT that a gateway with the same secret accepts. */
export function tokenCommand(env: NodeJS.ProcessEnv = process.env): Command {
  return addSettingsFileFlag(new Command("token"), env)
    .description("print a token signed with PARTWAY_JWT_SECRET")
    .requiredOption("--sub <owner>", "the user who will own the uploads")
    .option("--admin", "allow access to every owner's uploads")
    .addOption(
      new Option("--ttl <duration>", "how long the token is valid").argParser(duration).default(HOUR, "1h"),
    )
    .option("--max-file-size <size>", "the largest file, such as 10MB")
    .option("--types <list>", "allowed types, such as image/*,application/pdf", list)
    .option("--prefix <folder>", "the only folder that the token reaches, such as users/{owner}")
    .option("--max-active <count>", "most unfinished uploads at one time", count)
    .option("--daily-bytes <size>", "most bytes to upload in a day, such as 5GB")
    .option("--confirm-within <duration>", "delete a completed file unless it is confirmed in this time")
    .option("--no-delete", "let the owner cancel uploads, but not delete completed files")
    .option("--no-read", "allow only uploading, resuming and cancelling, as for a public drop link")
    .option("--store <name>", "put the files in this named store")
    .option("--object <json>", "cacheControl, contentDisposition, metadata and tags for each object", json)
    .option("--meta <json>", "metadata that the client cannot override", json)
    .action(
      async (
        { sub, admin, ttl, settingsFile: _, delete: mayDelete, read, ...limits }: Flags,
        command: Command,
      ) => {
        const grant = { ...limits, ...(!mayDelete && { delete: false }), ...(!read && { read }) };
        const signing = signingOptions(command, env, env.PARTWAY_JWT_SECRET);
        try {
          const token = await signToken({
            ...signing,
            owner: sub,
            admin,
            ttl,
            grant: Object.keys(grant).length > 0 ? grant : undefined,
          });
          command.configureOutput().writeOut?.(`${token}\n`);
        } catch (error) {
          if (error instanceof PartwayError || error instanceof TypeError)
            command.error(`error: ${error.message}`);
          throw error;
        }
      },
    );
}

function count(text: string): number {
  if (!/^\d+$/.test(text)) throw new InvalidArgumentError("Give a whole number.");
  return Number(text);
}

function json(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    throw new InvalidArgumentError('Give a JSON object such as {"team":"red"}.');
  }
}
