import { ignore } from "../../base/waiting.ts";
import { type ErrorCode, PartwayError } from "../../protocol/errors.ts";
import type { TokenCache } from "./token-cache.ts";

type HttpRequest = RequestInit & { headers?: Record<string, string> };

/** The body of a refusal. */
interface Problem {
  code?: ErrorCode;
  detail?: string;
  retryable?: boolean;
}

/**
 * Calls a route of the HTTP API once, and throws a `PartwayError` unless it succeeds. `noAnswer` makes the error
 * for when the gateway's answer never came, and so the request may or may not have taken effect.
 */
export async function callApi(
  url: URL,
  credentials: TokenCache,
  request: HttpRequest,
  noAnswer: (cause: unknown) => PartwayError,
): Promise<Response> {
  const token = await credentials.token();
  const response = await fetchWithToken(url, token, request).catch((cause) =>
    Promise.reject(noAnswer(cause)),
  );
  if (response.ok) {
    credentials.accepted();
    return response;
  }
  const { code, detail, retryable }: Problem = (await response.json().catch(ignore)) ?? {};
  if (!code) throw noAnswer(`HTTP ${response.status}`);
  const retryAfter = Number(response.headers.get("retry-after")) * 1000 || undefined;
  throw credentials.classify(new PartwayError(code, detail ?? code, { retryable, retryAfter }), token);
}

/**
 * Sends an HTTP request to the gateway. Without a token, the app may identify its user by a cookie. Cookies
 * go to another origin only after a 401, because browsers fail a request with cookies to a gateway that
 * allows every origin.
 */
async function fetchWithToken(url: URL, token: string | undefined, init: HttpRequest): Promise<Response> {
  if (token) return fetch(url, { ...init, headers: { ...init.headers, authorization: `Bearer ${token}` } });
  const response = await fetch(url, init);
  if (response.status !== 401) return response;
  return fetch(url, { ...init, credentials: "include" }).catch(() => response);
}
