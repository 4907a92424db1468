import { STATUS_CODES } from "node:http";
import { pipeline, type Readable, type Transform } from "node:stream";
import { isDeepStrictEqual } from "node:util";
import { createBrotliDecompress, createUnzip } from "node:zlib";
import { SECOND } from "../../base/durations.ts";
import { isMediaType, UNKNOWN_TYPE } from "../../file-types/judge.ts";
import { faultOf, importFailed, SourceFault } from "./failures.ts";
import type { SourceResponse } from "./fetcher.ts";
import { nameInHeader } from "./file-name.ts";

/** Asks the source not to compress, because ranges would then count compressed bytes. */
const UNCOMPRESSED = { "accept-encoding": "identity" };

/** Decoders for sources that compress anyway, as S3 does with an object that was stored compressed. */
const DECODERS = new Map<string | undefined, () => Transform>([
  ["gzip", createUnzip],
  ["deflate", createUnzip],
  ["br", createBrotliDecompress],
]);

/** Identifies one version of a source's file. A download can be resumed only if there is a `validator`. */
export type Version = { validator?: string; weakEtag?: string };

/** How much of a source is stored so far, and of which version. */
export interface StoredSoFar {
  offset: number;
  size: number | null;
  version: Version;
}

export type Download = { chunks: AsyncIterable<Buffer> } & (
  | { continues: true; size: number }
  | { continues: false; size: number | null; type: string; name?: string; version: Version }
);

/**
 * Starts a download. It continues from the stored offset if the source provably has the same file, and
 * otherwise starts from the first byte.
 */
export async function openSource(
  get: (headers: Record<string, string>) => Promise<SourceResponse>,
  stored: StoredSoFar,
): Promise<Download> {
  const { offset, version } = stored;
  const { validator } = version;
  if (offset === 0 || validator === undefined) return wholeDownload(await get(UNCOMPRESSED));
  const answer = await get({ ...UNCOMPRESSED, range: `bytes=${offset}-`, "if-range": validator });
  if (![206, 412, 416].includes(answer.status)) return wholeDownload(answer);
  const [, start, total] = /^bytes (\d+)-\d+\/(\d+)$/.exec(answer.header("content-range") ?? "") ?? [];
  const size = Number(total);
  // Some servers honour Range and ignore If-Range, so the answer's own validator has to agree.
  const same = isDeepStrictEqual(versionOf(answer), version) && size === (stored.size ?? size);
  if (answer.status === 206 && same && Number(start) === offset && size > offset) {
    return { continues: true, size, chunks: chunksOf(answer.body) };
  }
  answer.body.destroy();
  return wholeDownload(await get(UNCOMPRESSED));
}

function wholeDownload(answer: SourceResponse): Download {
  const { status, header, body } = answer;
  if (status !== 200) {
    const said = `answered ${status} ${STATUS_CODES[status] ?? ""}`.trim();
    if (status >= 500 || status === 408 || status === 429) throw new SourceFault(`the source ${said}`);
    throw importFailed(`The source ${said}. Check that the URL leads straight to the file.`);
  }
  const declared = header("content-type") ?? "";
  const type = isMediaType(declared) ? declared : UNKNOWN_TYPE;
  const name = nameInHeader(header("content-disposition"));
  const decoder = decoderOf(answer);
  // The length and ranges of a compressed answer are not the file's.
  if (decoder)
    return {
      continues: false,
      size: null,
      type,
      name,
      version: {},
      chunks: chunksOf(pipeline(body, decoder(), () => {})),
    };
  const length = header("content-length");
  const size = length === undefined ? null : Number(length);
  return { continues: false, size, type, name, version: versionOf(answer), chunks: chunksOf(body) };
}

function decoderOf({ header }: SourceResponse): (() => Transform) | undefined {
  // Some servers label a .gz file as compressed in transit too.
  if (/^application\/(x-)?gzip/i.test(header("content-type") ?? "")) return undefined;
  return DECODERS.get(header("content-encoding")?.toLowerCase());
}

/**
 * Takes the validator from a strong ETag, or else from a Last-Modified date that is at least a second old,
 * since the file could otherwise change again under the same date.
 */
function versionOf(answer: SourceResponse): Version {
  const { header } = answer;
  if (decoderOf(answer)) return {};
  const etag = header("etag") ?? "";
  if (/^"[!#-~]{1,256}"$/.test(etag)) return { validator: etag };
  const modified = Date.parse(header("last-modified") ?? "");
  const settled = Date.parse(header("date") ?? "") - modified >= SECOND;
  return settled ? { validator: new Date(modified).toUTCString(), weakEtag: etag.slice(0, 256) } : {};
}

async function* chunksOf(body: Readable): AsyncGenerator<Buffer> {
  try {
    yield* body;
  } catch (error) {
    throw faultOf(error);
  }
}
