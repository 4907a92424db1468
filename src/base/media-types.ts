import { extname } from "node:path";
import { lookup } from "mime-types";

/** The media type of a file's extension. The gateway checks allowed types against the bytes regardless. */
export function mediaTypeOf(path: string): string | undefined {
  return lookup(extname(path)) || undefined;
}
