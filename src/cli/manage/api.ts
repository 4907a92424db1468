import { urlAt } from "../../backend/paths.ts";
import { requestApi } from "../../backend/request.ts";
import { gatewayUrl } from "../../client/create-client.ts";
import { toPartwayError } from "../../client/failures.ts";
import { PartwayError } from "../../protocol/errors.ts";
import { isUploadId } from "../../uploads/index.ts";
import { type GatewayFlags, gatewayFailure, NO_GATEWAY, SOME_FAILED } from "../gateway-command.ts";
import { printLine } from "../terminal-text.ts";

/** Calls the gateway's HTTP API. Every failure is thrown as a `PartwayError`. */
export async function request(
  { url, token }: GatewayFlags,
  path: string,
  init: { method?: string; headers?: Record<string, string> } = {},
): Promise<Response> {
  const base = gatewayUrl(url);
  // Checked here, because the error of `fetch` would print the token.
  if (token && !/^[ -~]+$/.test(token)) throw new PartwayError("unauthorized", "The token is malformed.");
  const headers = { ...init.headers, ...(token && { authorization: `Bearer ${token}` }) };
  return requestApi(urlAt(base, path), { ...init, headers });
}

export function uploadPath(id: string): string {
  if (isUploadId(id)) return `v1/uploads/${id}`;
  throw new PartwayError("invalid_request", "An id is 32 hex digits, as `partway list` shows them.");
}

/**
 * Runs `work` on one argument at a time, prints failures, and sets the exit code. One argument's failure does not
 * stop the others, unless the gateway or the token is at fault.
 */
export async function runEach(args: string[], work: (argument: string) => Promise<void>): Promise<void> {
  // A reader such as `head` may leave early, which is no reason for a stack trace.
  process.stdout.on("error", () => {});
  for (const argument of args) {
    try {
      await work(argument);
    } catch (thrown) {
      const error = toPartwayError(thrown);
      const fatal = gatewayFailure(error);
      printLine(process.stderr, fatal ?? `error: ${argument}: ${error.message}`);
      process.exitCode = fatal ? NO_GATEWAY : SOME_FAILED;
      if (fatal) return;
    }
  }
}
