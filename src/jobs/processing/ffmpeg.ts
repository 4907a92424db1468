import { execFile } from "node:child_process";
import { constants, setPriority } from "node:os";
import { delimiter, join } from "node:path";
import { isExecutable } from "../../files/executable.ts";
import { SECOND } from "../../uploads/durations.ts";
import { MiB } from "../../uploads/sizes.ts";
import { MAX_FRAME_PIXELS } from "./image.ts";
import { UnreadableError } from "./published.ts";

const TIME_LIMIT = 30 * SECOND;

/** No playlist, manifest or script is among these formats, so nothing in a file can name another input. */
const INPUT_RULES = [
  ["-format_whitelist", "mov,matroska,avi,flv,asf,ogg,mpeg,mpegts"],
  ["-protocol_whitelist", "http,tcp"],
  ["-max_pixels", `${MAX_FRAME_PIXELS}`],
  ["-max_alloc", `${256 * MiB}`],
  ["-threads", "1"],
  ["-loglevel", "error"],
].flat();

/** The node may only have been busy, so the file is worth another attempt. */
export class OutOfTimeError extends Error {}

/** The paths of the two programs. */
export interface Ffmpeg {
  ffmpeg: string;
  ffprobe: string;
}

export function findFfmpeg(): Ffmpeg | undefined {
  const [ffmpeg, ffprobe] = ["ffmpeg", "ffprobe"].map((name) =>
    (process.env.PATH ?? "")
      .split(delimiter)
      .filter(Boolean)
      .map((folder) => join(folder, process.platform === "win32" ? `${name}.exe` : name))
      .find(isExecutable),
  );
  return ffmpeg && ffprobe ? { ffmpeg, ffprobe } : undefined;
}

/** Runs either program under the rules for its input, and resolves to its output. */
export function runConfined(
  program: string,
  args: string[],
  signal: AbortSignal,
  timeout = TIME_LIMIT,
): Promise<Buffer> {
  // It parses strangers' files, so it sees none of the gateway's secrets, nor a proxy to send requests to.
  const { PATH, LD_LIBRARY_PATH } = process.env;
  const options = {
    env: { PATH, LD_LIBRARY_PATH },
    encoding: "buffer",
    maxBuffer: 8 * MiB,
    timeout,
    killSignal: "SIGKILL",
  } as const;
  return new Promise((resolve, reject) => {
    signal.throwIfAborted();
    // Not execFile's own signal option, which sends a SIGTERM that a stuck ffmpeg would ignore.
    const kill = (): void => void child.kill("SIGKILL");
    const child = execFile(program, [...INPUT_RULES, ...args], options, (error, stdout, stderr) => {
      signal.removeEventListener("abort", kill);
      if (!error) return resolve(stdout);
      if (signal.aborted || "syscall" in error) return reject(error);
      if (error.killed) return reject(new OutOfTimeError("ffmpeg took too long"));
      const lastWords = `${stderr}`.trim().slice(-300) || error.signal;
      reject(new UnreadableError(`ffmpeg failed: ${lastWords}`));
    });
    signal.addEventListener("abort", kill);
    yieldToUploads(child.pid);
  });
}

function yieldToUploads(pid: number | undefined): void {
  try {
    if (pid) setPriority(pid, constants.priority.PRIORITY_BELOW_NORMAL);
  } catch {
    // It has ended already, or inherited a priority that is lower still.
  }
}
