import { isUtf8 } from "node:buffer";
import { readdir, realpath, stat } from "node:fs/promises";
import { basename, dirname, join, resolve, sep } from "node:path";
import picomatch from "picomatch";
import { decodeName } from "../../base/legacy-text.ts";
import { messageOf } from "../../client/failures.ts";
import { PartwayError } from "../../protocol/errors.ts";

/** Names that often hold secrets, and that people forget are in a folder. */
const OFTEN_SECRET = /(^|\/)\.(git|env(\.[^/]+)?)$/;

/** Says whether to upload a file or folder. `inner` is its path inside the folder that the user named. */
export type Filter = (inner: string, path: string) => boolean;

/**
 * Leaves out what matches a pattern, and warns of likely secrets that stay in. As in `.gitignore`, a pattern with
 * a slash before its end starts at the named folder, and any other matches at every depth.
 */
export function excluding(patterns: string[], warn: (text: string) => void): Filter {
  const globs = patterns
    .map((pattern) => pattern.replace(/(?<!\/)\/+$/, ""))
    .filter(Boolean)
    .map((pattern) => (pattern.includes("/") ? pattern.replace(/^\.?\//, "") : `**/${pattern}`));
  // Without the `s` flag, a wildcard would miss names that hold a line break.
  const isExcluded = picomatch(globs, { dot: true, nonegate: true, flags: "s" });
  return (inner, path) => {
    if (isExcluded(inner)) return false;
    if (OFTEN_SECRET.test(inner)) {
      warn(`warning: uploading ${path}, which may hold secrets. Use --exclude to leave it out.`);
    }
    return true;
  };
}

export interface WalkedFile {
  /** As the user would type it. */
  path: string;
  /** The absolute path in the file system's own bytes, which need not be UTF-8. */
  location: Buffer;
  /** What to store it under: a file in a folder keeps its path from that folder down. */
  name: string;
  /** Set for a folder that cannot be listed, and for a link that is not followed. */
  error?: PartwayError;
}

/**
 * Every file under `paths` that passes the filter, once each. What is not a readable folder counts as a file, to
 * fail as one. So does a symbolic link that leads out of `paths`, since a folder from elsewhere may link to a secret.
 */
export async function* walk(paths: string[], filter: Filter): AsyncGenerator<WalkedFile> {
  const seen = new Set<string>();
  const locations = await Promise.all(paths.map((path) => locate(resolve(path))));
  const roots = new Set(await Promise.all(locations.flat().map(realPathOf)));
  for (const [index, path] of paths.entries()) {
    for (const location of locations[index] ?? []) {
      const name = decodeName(location.subarray(location.lastIndexOf(sep) + 1));
      for await (const entry of descend({ path, location, name }, [], { filter, roots })) {
        if (seen.has(fingerprintOf(entry))) continue;
        seen.add(fingerprintOf(entry));
        yield entry;
      }
    }
  }
}

/** A text that tells a file from every other. For a path in UTF-8, it is the absolute path. */
export function fingerprintOf({ location }: WalkedFile): string {
  return location.toString(isUtf8(location) ? "utf8" : "hex");
}

export function isFolder(path: string | Buffer): Promise<boolean> {
  return stat(path).then(
    (stats) => stats.isDirectory(),
    () => false,
  );
}

/**
 * Finds the bytes of an absolute path. Node has replaced whatever is not UTF-8 in an argument with U+FFFD,
 * so such a path stands for the entries on disk that decode to it.
 */
async function locate(path: string): Promise<Buffer[]> {
  if (!path.includes("\ufffd")) return [Buffer.from(path)];
  const found: Buffer[] = [];
  for (const folder of await locate(dirname(path))) {
    const children = await readdir(folder, "buffer").catch(() => []);
    for (const child of children) if (`${child}` === basename(path)) found.push(inFolder(folder, child));
  }
  return found.length > 0 ? found : [Buffer.from(path)];
}

async function* descend(
  entry: WalkedFile,
  ancestors: string[],
  scope: { filter: Filter; roots: Set<string | undefined> },
  inner = "",
): AsyncGenerator<WalkedFile> {
  const { location } = entry;
  const real = await realPathOf(location);
  if (real === undefined) return yield entry;
  // A link to a folder above leads only to files that are on the way already.
  if (ancestors.includes(real)) return;
  if (!isUnder(scope.roots, real)) {
    const message =
      "This link leads out of the folder. Name it in the command to upload it, or use --exclude.";
    return yield { ...entry, error: new PartwayError("file_unreadable", message) };
  }
  if (!(await isFolder(location))) return yield entry;
  let children: Buffer[];
  try {
    children = await readdir(location, "buffer");
  } catch (cause) {
    return yield { ...entry, error: new PartwayError("file_unreadable", messageOf(cause), { cause }) };
  }
  for (const bytes of children.sort(Buffer.compare)) {
    const child = decodeName(bytes);
    const name = entry.name ? `${entry.name}/${child}` : child;
    const next = { path: join(entry.path, child), location: inFolder(location, bytes), name };
    if (scope.filter(inner + child, next.path))
      yield* descend(next, [...ancestors, real], scope, `${inner}${child}/`);
  }
}

/** Where a path leads, byte for byte. Undefined if it leads nowhere. */
function realPathOf(location: Buffer): Promise<string | undefined> {
  return realpath(location, "latin1").catch(() => undefined);
}

function isUnder(roots: Set<string | undefined>, path: string): boolean {
  return roots.has(path) || (dirname(path) !== path && isUnder(roots, dirname(path)));
}

function inFolder(folder: Buffer, child: Buffer): Buffer {
  return Buffer.concat([folder, Buffer.from(`${folder}`.endsWith(sep) ? "" : sep), child]);
}
