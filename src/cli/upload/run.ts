import { createReadStream, fstatSync } from "node:fs";
import { createRequire } from "node:module";
import { constants } from "node:os";
import { PassThrough, pipeline, type Readable } from "node:stream";
import { mediaTypeOf } from "../../base/media-types.ts";
import { waitAtMost } from "../../base/waiting.ts";
import type { Transport } from "../../client/connection/own-sockets.ts";
import { messageOf, toPartwayError } from "../../client/failures.ts";
import { type Client, createClient, type Meta, openFile } from "../../client/index.ts";
import { PartwayError } from "../../protocol/errors.ts";
import { type GatewayFlags, gatewayFailure, NO_GATEWAY, SOME_FAILED } from "../gateway-command.ts";
import type { AnyTask } from "./bars.ts";
import { ConsoleReporter } from "./console-reporter.ts";
import { StateFolder, stateFolderPath } from "./state-folder.ts";
import { excluding, fingerprintOf, isFolder, type WalkedFile, walk } from "./walk.ts";

export interface UploadFlags extends GatewayFlags {
  json?: boolean;
  name?: string;
  exclude?: string[];
  meta?: Meta;
  concurrency: number;
  connections?: number;
  connectTimeout: number;
  transport?: Transport;
  parser?: "default" | "msgpack";
  socketPath?: string;
  namespace?: string;
}

const STANDARD_INPUT = "-";
/** Milliseconds for which an interrupted run tries to cancel the upload of standard input. */
const CANCEL_WAIT = 2000;

/** Uploads everything under `paths`, and resolves to the exit code. */
export async function runUpload(
  paths: string[],
  flags: UploadFlags,
  env: NodeJS.ProcessEnv,
): Promise<number> {
  if (paths.includes(STANDARD_INPUT) && (paths.length > 1 || !flags.name)) {
    throw new PartwayError(
      "invalid_request",
      "Upload standard input by itself and with a name, as in: partway upload - --name backup.tar",
    );
  }
  if (flags.name !== undefined && (paths.length > 1 || (await isFolder(paths[0] ?? "")))) {
    throw new PartwayError(
      "invalid_request",
      "--name is for a single file. Leave it out, or upload one file.",
    );
  }
  return new UploadRun(flags, env).upload(paths);
}

class UploadRun {
  readonly #flags: UploadFlags;
  readonly #reporter: ConsoleReporter;
  readonly #memory: StateFolder;
  readonly #client: Client;
  #stored = 0;
  #failed = 0;
  /** Set when the run was cut short. */
  #exitCode?: number;
  /** Set if the run uploads standard input. */
  #cancelInput?: () => Promise<void>;

  constructor(flags: UploadFlags, env: NodeJS.ProcessEnv) {
    this.#flags = flags;
    this.#reporter = new ConsoleReporter(flags.json === true, env);
    this.#memory = new StateFolder(stateFolderPath(env), (error) =>
      this.#reporter.note(`warning: this run cannot be resumed (${messageOf(error)}). Set XDG_STATE_HOME.`),
    );
    this.#client = createClient({
      url: flags.url,
      token: flags.token,
      concurrency: flags.concurrency,
      connections: flags.connections,
      connectTimeout: flags.connectTimeout,
      transports: flags.transport && [flags.transport],
      parser:
        flags.parser === "msgpack" ? createRequire(import.meta.url)("socket.io-msgpack-parser") : undefined,
      path: flags.socketPath,
      namespace: flags.namespace,
      memory: this.#memory,
    });
  }

  async upload(paths: string[]): Promise<number> {
    const interrupt = (signal: NodeJS.Signals): void => {
      const advice = this.#cancelInput ? "" : " Run the same command again to carry on.";
      this.#stop(128 + constants.signals[signal], `Interrupted.${advice}`);
    };
    process.once("SIGINT", interrupt).once("SIGTERM", interrupt);
    // A reader such as `head` may leave early; the uploads are still wanted.
    for (const stream of [process.stdout, process.stderr]) stream.on("error", () => {});

    await (paths[0] === STANDARD_INPUT ? this.#uploadInput() : this.#uploadFiles(paths));
    this.#client.close();
    this.#reporter.end();
    process.off("SIGINT", interrupt).off("SIGTERM", interrupt);
    return this.#exitCode ?? this.#summarize();
  }

  #uploadInput(): Promise<void> {
    const { name = "", meta } = this.#flags;
    return this.#report(name, async () => {
      const task = this.#client.upload(standardInput(), { name, meta, type: mediaTypeOf(name) });
      this.#cancelInput = () => task.cancel();
      return task;
    });
  }

  async #uploadFiles(paths: string[]): Promise<void> {
    const filter = excluding(this.#flags.exclude ?? [], (text) => this.#reporter.note(text));
    // Files are drawn from the walk as places free up, so a huge folder is never held in memory as tasks.
    const entries = walk(paths, filter);
    const work = async (): Promise<void> => {
      for await (const entry of entries) {
        if (this.#exitCode !== undefined) break;
        await this.#report(entry.path, () => this.#startFile(entry));
      }
    };
    await Promise.all(Array.from({ length: this.#flags.concurrency }, work));
  }

  async #startFile(file: WalkedFile): Promise<AnyTask> {
    const { path, location, name, error } = file;
    if (error) throw error;
    return this.#client.upload(await openFile(location), {
      name: this.#flags.name ?? name,
      meta: this.#flags.meta,
      type: mediaTypeOf(path),
      fingerprint: fingerprintOf(file),
    });
  }

  /** Starts one upload, and reports its progress and its ending. */
  async #report(label: string, start: () => Promise<AnyTask>): Promise<void> {
    try {
      const task = await start();
      this.#reporter.follow(label, task);
      this.#reporter.completed(label, await task.done);
      this.#stored++;
    } catch (thrown) {
      const error = toPartwayError(thrown);
      const fatal = gatewayFailure(error);
      if (fatal) this.#stop(NO_GATEWAY, fatal);
      else if (this.#exitCode === undefined) {
        this.#failed++;
        this.#reporter.note(`error: ${label}: ${error.message} (${error.code})`);
      }
    }
  }

  #stop(exitCode: number, why: string): void {
    if (this.#exitCode !== undefined) return;
    this.#exitCode = exitCode;
    this.#reporter.note(why);
    // A file's upload stays for the next run, but no run could continue standard input.
    if (this.#cancelInput) void waitAtMost(CANCEL_WAIT, this.#cancelInput()).then(() => this.#client.close());
    else this.#client.close();
  }

  async #summarize(): Promise<number> {
    const total = this.#stored + this.#failed;
    if (total === 0) this.#reporter.note("There are no files to upload.");
    if (total > 1) this.#reporter.note(`${this.#stored} of ${total} files stored.`);
    if (this.#failed > 0) return SOME_FAILED;
    await this.#memory.removeFinished();
    return 0;
  }
}

/** Milliseconds for which the end of standard input is held back. */
const SIGNAL_WAIT = 100;

/**
 * Standard input as a stream to upload. Ctrl-C also kills the program that writes to the pipe, which looks like
 * the end of its output. So the end is held back until such a signal would have cancelled the upload.
 */
function standardInput(): Readable {
  const stats = fstatSync(0);
  // For these two kinds, `process.stdin` is an empty stream, which would be stored as an empty file.
  const input =
    stats.isBlockDevice() || stats.isDirectory() ? createReadStream("", { fd: 0 }) : process.stdin;
  const delayed = new PassThrough({ flush: (done) => void setTimeout(done, SIGNAL_WAIT) });
  // An error reaches the upload through the stream that is returned.
  return pipeline(input, delayed, () => {});
}
