import { once } from "node:events";
import { createServer, type IncomingMessage, type ServerResponse } from "node:http";
import type { AddressInfo } from "node:net";
import { pipeline } from "node:stream/promises";
import { KiB, MiB } from "../../base/sizes.ts";
import { unique } from "../../uploads/index.ts";
import { type CompletedFile, readBytes, UnreadableError } from "./completed-file.ts";

const FIRST_BLOCK = 64 * KiB;
const LARGEST_BLOCK = 2 * MiB;
/**
 * The most that ffmpeg may read of a video: enough for an index and the frames since a keyframe, but not for
 * scanning a large file.
 */
const MAX_READ = 128 * MiB;

/**
 * Serves one file by ranges at a loopback URL for as long as `use` runs, so that ffmpeg can seek in it.
 * Unlike a presigned URL, this works for every store and puts no credential on a command line. If a read from
 * the store fails, that error replaces the result of `use`, because ffmpeg mistakes a failed read for the end
 * of the file.
 */
export async function withLoopbackUrl<T>(
  object: CompletedFile,
  use: (url: string) => Promise<T>,
): Promise<T> {
  const path = `/${unique()}`;
  let allowance = MAX_READ;
  let fault: unknown;

  /**
   * Reads the file in growing blocks. ffmpeg asks for all the rest and hangs up when it has enough, so one
   * large read would mostly be wasted.
   */
  async function* blocksFrom(start: number): AsyncGenerator<Buffer> {
    let length = FIRST_BLOCK;
    let block: Buffer;
    for (let at = start; at < object.size; at += length, length = Math.min(2 * length, LARGEST_BLOCK)) {
      allowance -= length;
      try {
        if (allowance < 0) throw new UnreadableError("ffmpeg wanted to read too much of the video");
        block = await readBytes(object, at, length);
      } catch (error) {
        fault = error;
        throw error;
      }
      yield block;
    }
  }

  function serve({ url, headers }: IncomingMessage, response: ServerResponse): void {
    const { size } = object;
    const start = Number(/^bytes=(\d+)-$/.exec(headers.range ?? "")?.[1] ?? 0);
    if (url === path && start < size) {
      response.writeHead(206, {
        "accept-ranges": "bytes",
        "content-range": `bytes ${start}-${size - 1}/${size}`,
        "content-length": size - start,
      });
      pipeline(blocksFrom(start), response).catch(() => {});
    } else {
      response.writeHead(url === path ? 416 : 404).end();
    }
  }

  const server = createServer(serve).listen(0, "127.0.0.1");
  await once(server, "listening");
  return use(`http://127.0.0.1:${(server.address() as AddressInfo).port}${path}`).finally(() => {
    server.close().closeAllConnections();
    if (fault) throw fault;
  });
}
