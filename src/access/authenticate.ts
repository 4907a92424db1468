import type { IncomingMessage } from "node:http";
import { z } from "zod";
import { checkGrant } from "../backend/sign-token.ts";
import { PartwayError } from "../protocol/errors.ts";
import type { GrantClaim } from "../protocol/grant.ts";
import { assertFresh, type Caller } from "../uploads/index.ts";
import { isForwardedFromElsewhere } from "./address.ts";
import { describeIssues, grantSchema, ownerSchema } from "./claims.ts";
import type { Verifier } from "./tokens.ts";

/** What a caller presents to prove who they are. */
export interface Credentials {
  token?: string;
  /** The HTTP request, or the one that opened the socket. */
  request: IncomingMessage;
}

/** Resolves to the caller whom the credentials identify, or rejects. */
export type Authenticate = (credentials: Credentials) => Promise<Caller>;

/** The caller, as an app's own `authenticate` function describes them. */
export interface Identity extends Pick<Caller, "owner" | "admin" | "expiresAt"> {
  grant?: GrantClaim;
}

type Verdict = Identity | undefined | null | false;

/** An app's own authentication. It refuses by returning nothing or by throwing. */
export type AppAuthenticate = (credentials: Credentials) => Verdict | Promise<Verdict>;

/** The token in a request's `Authorization: Bearer` header. */
export function bearerToken(request: IncomingMessage): string | undefined {
  return /^bearer +(\S+) *$/i.exec(request.headers.authorization ?? "")?.[1];
}

/** Requires a token from every caller, and checks the token with `verify`. */
export function authenticateByToken(verify: Verifier): Authenticate {
  return async ({ token }) => {
    if (token) return verify(token);
    throw new PartwayError(
      "unauthorized",
      "This gateway needs a token. Give the client one, or send it as an Authorization: Bearer header.",
    );
  };
}

/**
 * Accepts every caller as the owner "anonymous". Callers who may be on another machine (the gateway listens
 * on a public address, or a local proxy forwarded them) are marked as strangers, who see only the uploads
 * whose ids they know. Any other caller is the operator, and so an admin.
 */
export function authenticateAnonymously({ loopback }: { loopback: boolean }): Authenticate {
  return async ({ request }) => {
    const stranger = !loopback || isForwardedFromElsewhere(request);
    return { owner: "anonymous", stranger, admin: !stranger };
  };
}

const identitySchema = z.strictObject({
  owner: ownerSchema,
  admin: z.boolean().optional(),
  grant: grantSchema.optional(),
  expiresAt: z.number().optional(),
});

/** Lets the app's own function identify callers, and validates what that function returns. */
export function authenticateByApp(identify: AppAuthenticate): Authenticate {
  const refusal = "The app did not accept these credentials. Sign in and try again.";
  return async (credentials) => {
    let verdict: Verdict;
    try {
      verdict = await identify(credentials);
    } catch (error) {
      if (error instanceof PartwayError) throw error;
      throw new PartwayError("unauthorized", refusal, { cause: withoutToken(error, credentials.token) });
    }
    if (!verdict) throw new PartwayError("unauthorized", refusal);
    const parsed = identitySchema.safeParse(verdict);
    if (!parsed.success) {
      throw new TypeError(
        `authenticate must return {owner, admin?, grant?, expiresAt?}. ${describeIssues(parsed.error)}.`,
      );
    }
    if (verdict.grant) checkGrant(verdict.grant);
    assertFresh(parsed.data);
    return parsed.data;
  };
}

/**
 * Copies the app's error for the log. The original may quote the token, or hold the request in a property.
 */
function withoutToken(error: unknown, token: string | undefined): Error {
  const scrub = (text: string): string => (token ? text.replaceAll(token, "[token]") : text);
  const copy = new Error(scrub(error instanceof Error ? error.message : String(error)));
  if (error instanceof Error && error.stack) copy.stack = scrub(error.stack);
  return copy;
}
