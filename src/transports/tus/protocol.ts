import type { ErrorCode, PartwayError } from "../../protocol/errors.ts";
import { HTTP_STATUS, sendProblem } from "../problem.ts";
import { assertNotGone, beginCall, type Call, LOCKED, StatusError } from "../resumable/call.ts";
import { headerText } from "../resumable/headers.ts";
import type { ResumableProtocol } from "../resumable/routes.ts";
import type { Services } from "../services.ts";
import { head } from "./head.ts";
import { CHECKSUM_ALGORITHMS, TUS_VERSION } from "./headers.ts";
import { patch } from "./patch.ts";
import { post } from "./post.ts";

const HANDLERS = { POST: post, HEAD: head, PATCH: patch, DELETE: terminate };

const EXTENSIONS =
  "creation,creation-with-upload,creation-defer-length,expiration,checksum,termination,concatenation";

const TRANSIENT_CODES: readonly ErrorCode[] = ["busy", "draining", "unavailable", "taken_over", "not_open"];

/**
 * tus 1.0. Comments in this folder name the part of https://tus.io/protocols/resumable-upload that a check
 * serves: Core, or an extension such as Creation.
 */
export function tusProtocol(services: Services): ResumableProtocol {
  return {
    versionHeader: "tus-resumable",
    // Core: responses carry Tus-Resumable.
    commonHeaders: { "tus-resumable": TUS_VERSION },
    // Core: OPTIONS describes the server.
    optionsHeaders: {
      "tus-version": TUS_VERSION,
      "tus-extension": EXTENSIONS,
      "tus-max-size": services.uploads.policy.maxFileSize,
      "tus-checksum-algorithm": CHECKSUM_ALGORITHMS.join(","),
    },
    exposedHeaders: [
      ...["Location", "Retry-After", "Tus-Resumable", "Tus-Version", "Tus-Extension", "Tus-Max-Size"],
      ...["Tus-Checksum-Algorithm", "Upload-Offset", "Upload-Length", "Upload-Defer-Length"],
      ...["Upload-Metadata", "Upload-Concat", "Upload-Expires"],
    ],
    async answer(reply, method, id) {
      // Core: an unsupported version gets 412 with Tus-Version, and the request is not processed.
      if (headerText(reply.request.raw.headers, "Tus-Resumable") !== TUS_VERSION) {
        reply.header("tus-version", TUS_VERSION);
        throw new StatusError(412, "unsupported_version", `Send the header Tus-Resumable: ${TUS_VERSION}.`);
      }
      return { status: await HANDLERS[method](await beginCall(services, reply, method), id) };
    },
    refuse: (reply, error, { method }) => sendProblem(reply, error, tusStatus(error, method)),
  };
}

/**
 * Handles a tus DELETE: cancels an unfinished upload, or deletes a completed one with its file. Termination:
 * the answer is 204, and later requests get 404 or 410.
 */
async function terminate({ uploads, caller }: Call, id: string): Promise<number> {
  assertNotGone(await uploads.catalog.get(caller, id, "write"), 410);
  await uploads.remove(caller, id);
  return 204;
}

/** The HTTP status of an error in tus. */
function tusStatus(error: PartwayError, method: string): number {
  if (error instanceof StatusError) return error.status;
  if (error.code === "size_mismatch") return 413;
  // After a 429, tus-js-client would give up an upload that is under way.
  if (error.code === "rate_limited" && method === "PATCH") return LOCKED;
  const transient = method === "HEAD" ? error.retryable : TRANSIENT_CODES.includes(error.code);
  return transient && error.code !== "token_expired" ? LOCKED : HTTP_STATUS[error.code];
}
