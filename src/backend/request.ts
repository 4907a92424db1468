import { type ErrorBody, PartwayError } from "../protocol/errors.ts";
import type { Erasure } from "../protocol/upload.ts";

const LONGEST_POLL_PAUSE = 5000;
/** Enough to outlast a node's restart. */
const FAILED_READS_IN_A_ROW = 8;

/** Sends a request to the gateway's HTTP API. Every failure is thrown as a `PartwayError`. */
export async function requestApi(url: string, init: RequestInit): Promise<Response> {
  // A redirect is not followed, since a login page's 200 would pass for success.
  const response = await fetch(url, { ...init, redirect: "manual" }).catch((cause) => {
    const why = cause.cause?.message || cause.cause?.code || cause.message;
    throw new PartwayError("unavailable", `${url} cannot be reached: ${why}.`, { cause });
  });
  if (response.ok) return response;
  const problem = await jsonOf<Partial<ErrorBody & { detail: string }>>(response);
  const { code, detail } = problem;
  throw code && detail ? new PartwayError(code, detail, problem) : notAGateway(response);
}

export async function jsonOf<T>(response: Response): Promise<T> {
  const body = await response.json().catch(() => undefined);
  if (body && typeof body === "object") return body as T;
  throw notAGateway(response);
}

/**
 * The receipt of the erasure that a response has accepted. With `wait`, it is read until the erasure has ended.
 * A failed read is repeated, because asking for the erasure again would give a receipt that counts nothing.
 */
export async function receiptOf(
  response: Response,
  read: (id: string) => Promise<Erasure>,
  wait: boolean,
): Promise<Erasure> {
  const { id } = await jsonOf<{ id?: string }>(response);
  if (response.status !== 202 || !id) throw notAGateway(response);
  let failedReads = 0;
  for (let pause = 100; ; pause = Math.min(2 * pause, LONGEST_POLL_PAUSE)) {
    try {
      const erasure = await read(id);
      if (!wait || erasure.state !== "running") return erasure;
      failedReads = 0;
    } catch (cause) {
      if (!(cause instanceof PartwayError)) throw cause;
      if (!cause.retryable || ++failedReads === FAILED_READS_IN_A_ROW) {
        const message = `The erasure ${id} was accepted, but its receipt could not be read. ${cause.message}`;
        throw new PartwayError(cause.code, message, { cause, retryable: cause.retryable });
      }
    }
    await new Promise((resolve) => setTimeout(resolve, pause));
  }
}

export function notAGateway({ url, status }: Response): PartwayError {
  const message = `${url} answered ${status}, but not as a gateway does. Check the gateway's URL.`;
  return new PartwayError("unavailable", message);
}
