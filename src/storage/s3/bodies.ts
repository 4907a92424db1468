import { Readable } from "node:stream";
import type { PutObjectCommand, UploadPartCommand } from "@aws-sdk/client-s3";
import type { Bytes } from "../../uploads/object-store.ts";
import { storageUnavailable } from "../unavailable.ts";

export function bodyOf(bytes: Bytes): { Body: Readable; ContentLength: number } {
  return { Body: Readable.from(bytes.chunks), ContentLength: bytes.length };
}

/** Signs a request with a hash that is already known. The store refuses a body that does not match it. */
export function signedWith<C extends PutObjectCommand | UploadPartCommand>(sha256: string, command: C): C {
  (command as PutObjectCommand).middlewareStack.add(
    (next) => (args) => {
      (args.request as { headers: Record<string, string> }).headers["x-amz-content-sha256"] = sha256;
      return next(args);
    },
    { step: "build" },
  );
  return command;
}

/** Fails with `unavailable` if the store breaks off or stalls. Time spent waiting for the reader is free. */
export function guardDownload(response: Readable, idleTimeout: number): Readable {
  let stall: NodeJS.Timeout | undefined;
  const download = new Readable({
    read() {
      clearTimeout(stall);
      stall = setTimeout(() => response.destroy(new Error("The store stopped sending.")), idleTimeout);
      response.resume();
    },
    destroy(error, done) {
      clearTimeout(stall);
      response.destroy();
      done(error);
    },
  });
  response
    .pause()
    .on("data", (chunk: Buffer) => {
      clearTimeout(stall);
      if (!download.push(chunk)) response.pause();
    })
    .on("end", () => {
      clearTimeout(stall);
      download.push(null);
    })
    .on("error", (error) => download.destroy(storageUnavailable(error)));
  // A fault before the caller starts to read must wait for it, not end the process.
  return download.on("error", () => {});
}
