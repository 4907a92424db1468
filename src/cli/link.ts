import { Command, Option } from "commander";
import { type LinkOptions, signLink } from "../backend/sign-link.ts";
import { HOUR } from "../base/durations.ts";
import { addSettingsFileFlag } from "./settings-file.ts";
import { duration, signingOptions } from "./signing.ts";

/** `partway link`: prints a link to a stored file, which a gateway with the same secret accepts. */
export function linkCommand(env: NodeJS.ProcessEnv = process.env): Command {
  return addSettingsFileFlag(new Command("link"), env)
    .description("print a link to a stored file, signed with PARTWAY_LINK_SECRET or PARTWAY_JWT_SECRET")
    .option("--url <url>", "the gateway's URL, with its prefix", "http://127.0.0.1:8080")
    .option("--file <key>", "the key of the file")
    .option("--folder <folder>", "sign for every file under this folder")
    .addOption(
      new Option("--ttl <duration>", "how long the link is valid").argParser(duration).default(HOUR, "1h"),
    )
    .option("--store <name>", "the named store that has the file")
    .option("--variant <name>", "open only this: thumbnail, or one of the gateway's image variants")
    .option("--shared", "let a CDN cache the file")
    .option("--name <name>", "the file name to save under")
    .option("--download", "have a browser save the file instead of showing it")
    .action(async (flags: Omit<LinkOptions, "secret">, command: Command) => {
      const signing = signingOptions(command, env, env.PARTWAY_LINK_SECRET || env.PARTWAY_JWT_SECRET);
      const link = await signLink({ ...flags, ...signing }).catch((error: Error) =>
        command.error(`error: ${error.message}`),
      );
      command.configureOutput().writeOut?.(`${link}\n`);
    });
}
