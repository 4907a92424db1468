import { type Command, Option } from "commander";
import { filePath } from "../../backend/paths.ts";
import { jsonOf, notAGateway, receiptOf } from "../../backend/request.ts";
import { PartwayError } from "../../protocol/errors.ts";
import type { Erasure } from "../../protocol/upload.ts";
import { type GatewayFlags, gatewayCommand, gatewayOf } from "../gateway-command.ts";
import { printLine } from "../terminal-text.ts";
import { request, runEach, uploadPath } from "./api.ts";

interface Flags {
  key?: boolean;
  folder?: boolean;
  owner?: boolean;
  store?: string;
  versions?: boolean;
}

/** `partway delete`: cancels or deletes uploads by id, or erases files by key, folder or owner. */
export function deleteCommand(env: NodeJS.ProcessEnv = process.env): Command {
  return gatewayCommand("delete")
    .description("delete uploads with their files, or cancel those that are unfinished")
    .argument("<id...>", "ids, as `partway list` shows them")
    .option("--key", "take files' keys in place of ids, which needs an admin's token")
    .addOption(new Option("--folder", "take folders, erase them, and print each receipt").conflicts("key"))
    .addOption(new Option("--owner", "the same for owners").conflicts(["key", "folder", "store"]))
    .option("--store <name>", "with --key or --folder: a store other than the default one")
    .option("--versions", "with --folder or --owner: also remove old versions")
    .action(async (targets: string[], flags: Flags, command: Command) => {
      const { key, folder, owner, store, versions } = flags;
      if (versions && !folder && !owner) command.error("error: --versions needs --folder or --owner");
      if (store !== undefined && !key && !folder) command.error("error: --store needs --key or --folder");
      const gateway = gatewayOf(command, env);
      const options = { ...(store !== undefined && { store }), ...(versions && { versions: "true" }) };
      const query = (more = {}): string =>
        `?${new URLSearchParams({ ...options, ...more })}`.replace(/\?$/, "");
      await runEach(targets, async (target) => {
        const outcome = folder
          ? erase(gateway, `v1/files${query({ folder: target })}`)
          : owner
            ? erase(gateway, `v1/uploads${query({ owner: target })}`)
            : remove(gateway, key ? filePath(target) + query() : uploadPath(target));
        printLine(process.stdout, `${target}: ${await outcome}`);
      });
    });
}

async function remove(gateway: GatewayFlags, path: string): Promise<string> {
  const response = await request(gateway, path, { method: "DELETE" });
  if (response.status !== 204) throw notAGateway(response);
  return "removed";
}

async function erase(gateway: GatewayFlags, path: string): Promise<string> {
  const read = async (id: string): Promise<Erasure> => jsonOf(await request(gateway, `v1/erasures/${id}`));
  const response = await request(gateway, path, { method: "DELETE" });
  const { id, state, deleted, cancelled, skipped, versionsKept } = await receiptOf(response, read, true);
  const receipt = `erasure ${id} ${state}: ${deleted} deleted, ${cancelled} cancelled, ${skipped} skipped, ${versionsKept} old versions kept`;
  if (state === "completed") return receipt;
  throw new PartwayError("refused", `${receipt}. The gateway's log says what could not be deleted.`);
}
