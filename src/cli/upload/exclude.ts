import picomatch from "picomatch";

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
