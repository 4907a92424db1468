import type { Writer } from "../../uploads/index.ts";
import { SourceFault } from "./failures.ts";
import type { SourceResponse } from "./fetcher.ts";
import { openSource } from "./source.ts";

/**
 * Downloads the bytes that an upload still lacks from the import's source, then finishes the upload.
 * `mayTake` says whether the upload may take a name that the source gives.
 */
export async function copy(
  get: (headers: Record<string, string>) => Promise<SourceResponse>,
  writer: Writer,
  mayTake: (name: string) => Promise<boolean>,
): Promise<void> {
  const { offset, size, notes } = writer.session;
  if (offset !== size) {
    const download = await openSource(get, { offset, size, version: notes });
    if (download.continues) {
      await writer.declareSize(download.size);
    } else {
      const current = writer.session.name;
      const { name: offered = current, type, version } = download;
      const name = offered !== current && (await mayTake(offered)) ? offered : current;
      await writer.startOver({ size: download.size, type, name, notes: version });
    }
    for await (const chunk of download.chunks) await writer.append(chunk);
    // A server may answer with less than the range that was asked for.
    if (writer.position.received < (download.size ?? 0)) throw new SourceFault("the source sent too little");
  }
  await writer.finish();
}
