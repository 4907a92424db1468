import { join, sep } from "node:path";
import { pipeline } from "node:stream/promises";
import type { Command } from "commander";
import { jsonOf, notAGateway } from "../../backend/request.ts";
import { formatSize } from "../../base/sizes.ts";
import { messageOf } from "../../client/failures.ts";
import { crc32 } from "../../protocol/crc32.ts";
import { PartwayError } from "../../protocol/errors.ts";
import { formatCrc32, type Upload } from "../../protocol/upload.ts";
import { safeName } from "../../uploads/index.ts";
import { type GatewayFlags, gatewayCommand, gatewayOf } from "../gateway-command.ts";
import { printLine } from "../terminal-text.ts";
import { isFolder } from "../upload/walk.ts";
import { request, runEach, uploadPath } from "./api.ts";
import { saveWhole } from "./save-whole.ts";

/** `partway download`: saves completed uploads, checked against their CRC-32. */
export function downloadCommand(env: NodeJS.ProcessEnv = process.env): Command {
  return gatewayCommand("download")
    .description("download completed uploads, and check them against their CRC-32")
    .argument("<id...>", "ids, as `partway list` shows them")
    .option("-o, --output <path>", "a folder, a name for a single file, or - for standard output", ".")
    .option("--force", "replace a file that exists")
    .action(async (ids: string[], flags: { output: string; force?: boolean }, command: Command) => {
      const { output, force = false } = flags;
      const gateway = gatewayOf(command, env);
      const intoFolder = output !== "-" && (await isFolder(output));
      if (!intoFolder && (ids.length > 1 || output.endsWith(sep))) {
        command.error("error: --output must be a folder that exists, or a name for a single file");
      }
      const saved = new Set<string>();
      await runEach([...new Set(ids)], async (id) => {
        const response = await request(gateway, uploadPath(id));
        const upload = await jsonOf<Upload>(response);
        if (upload.id !== id) throw notAGateway(response);
        const content = checkedContent(gateway, upload);
        if (output === "-") return pipeline(content, process.stdout, { end: false });
        const path = intoFolder ? join(output, safeName(upload.name)) : output;
        // Even with --force, one download must not replace another of the same run.
        if (saved.has(path)) throw new Error(`${path} is another upload's name too. Save it with --output.`);
        await saveWhole(path, content, force);
        saved.add(path);
        printLine(process.stdout, `${id}: ${formatSize(upload.offset)} saved as ${path}`);
      });
    });
}

/**
 * An upload's bytes. It throws before its end unless they have the upload's size and CRC-32. A connection that
 * breaks is continued from where it stopped, for as long as each attempt brings bytes.
 */
async function* checkedContent(gateway: GatewayFlags, upload: Upload): AsyncGenerator<Uint8Array> {
  let received = 0;
  let crc = 0;
  do {
    const start = received;
    const headers = start > 0 ? { range: `bytes=${start}-` } : undefined;
    const { body } = await request(gateway, `${uploadPath(upload.id)}/content`, { headers });
    try {
      for await (const bytes of body ?? []) {
        received += bytes.length;
        crc = crc32(bytes, crc);
        yield bytes;
      }
      break;
    } catch (error) {
      if (received === start) throw new Error(`The download broke off (${messageOf(error)}).`);
    }
  } while (received < upload.offset);
  if (received === upload.size && formatCrc32(crc) === upload.crc32) return;
  throw new PartwayError(
    "checksum_mismatch",
    `The download is damaged: ${received} bytes with CRC-32 ${formatCrc32(crc)} came, not ${upload.size} with ${upload.crc32}.`,
  );
}
