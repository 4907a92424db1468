import { webcrypto } from "node:crypto";
import {
  createRemoteJWKSet,
  customFetch,
  decodeProtectedHeader,
  errors,
  type JWTPayload,
  type JWTVerifyGetKey,
  type JWTVerifyOptions,
  jwtVerify,
} from "jose";
import { neverExpires, SECRET_ALGORITHM, signClaims } from "../backend/jwt.ts";
import { claimsOf, type TokenOptions } from "../backend/sign-token.ts";
import { fetchService } from "../base/fetch.ts";
import { splitLogin } from "../base/url-login.ts";
import { PartwayError } from "../protocol/errors.ts";
import { assertFresh, type Caller } from "../uploads/index.ts";
import { callerOfClaims } from "./claims.ts";

const JWKS_ALGORITHMS = [
  ...["RS256", "RS384", "RS512", "PS256", "PS384", "PS512"],
  ...["ES256", "ES384", "ES512", "EdDSA", "Ed25519"],
];

/** Seconds by which the issuer's clock may be ahead. It applies to `nbf`; expiry is exact. */
const CLOCK_SKEW = 60;

export const DEFAULT_ADMIN_SCOPE = "partway:admin";

export interface VerifierOptions {
  /**
   * A token signed with any of these secrets is accepted, so that a secret can be replaced with no downtime.
   */
  secrets?: readonly string[];
  jwksUrl?: string;
  issuer?: string;
  audience?: string;
  /** The scope that makes a token an admin's. */
  adminScope?: string;
  /** How far the clock that all nodes share is ahead of this machine's. Tokens are judged by that clock. */
  clockLead?: () => number;
}

export type Verifier = (token: string) => Promise<Caller>;

/**
 * Makes a function that checks a JWT against the shared secrets or the JWKS, and resolves to the token's
 * caller. That function rejects only with `unauthorized`, `token_expired` or `unavailable`, and never quotes
 * the token.
 */
export function createVerifier(options: VerifierOptions): Verifier {
  const verify = createClaimsVerifier(options);
  const { adminScope = DEFAULT_ADMIN_SCOPE } = options;
  return async (token) => {
    const claims = await verify(token);
    // An identity provider serves other APIs too, whose admins are not ours. A secret is the gateway's alone.
    const adminScopes = algorithmOf(token) === SECRET_ALGORITHM ? [adminScope, "admin"] : [adminScope];
    const caller = callerOfClaims(claims, adminScopes);
    assertFresh(caller);
    return caller;
  };
}

/**
 * Makes a function that checks a JWT's signature, issuer and audience. Its caller checks the expiry, which
 * the returned claims give by this machine's clock.
 */
export function createClaimsVerifier({
  secrets = [],
  jwksUrl,
  issuer,
  audience,
  clockLead = () => 0,
}: VerifierOptions): (token: string) => Promise<JWTPayload> {
  const secretKeys = secrets.map(secretKey);
  const publishedKeys = jwksUrl === undefined ? [] : [publishedKey(jwksUrl)];
  const algorithms = [...(secrets.length > 0 ? [SECRET_ALGORITHM] : []), ...(jwksUrl ? JWKS_ALGORITHMS : [])];
  const options = { algorithms, issuer, audience, clockTolerance: CLOCK_SKEW };

  return async (token) => {
    const algorithm = algorithmOf(token);
    if (!algorithms.includes(algorithm)) {
      throw unauthorized(`The token must be signed with ${algorithms.join(", ")}.`);
    }
    // The algorithm picks the kind of key, so a public key can never be taken for a shared secret.
    const keys = algorithm === SECRET_ALGORITHM ? secretKeys : publishedKeys;
    const lead = clockLead();
    const claims = await verifyWithAny(token, keys, { ...options, currentDate: new Date(Date.now() + lead) });
    if (neverExpires(claims)) {
      throw unauthorized('The token\'s "exp" is over 100 years ahead. Give it in seconds, not milliseconds.');
    }
    return typeof claims.exp === "number" ? { ...claims, exp: claims.exp - lead / 1000 } : claims;
  };
}

function algorithmOf(token: string): string {
  try {
    return decodeProtectedHeader(token).alg ?? "none";
  } catch {
    throw unauthorized("The token is not a JWT. Send it exactly as the backend signed it.");
  }
}

async function verifyWithAny(
  token: string,
  keys: JWTVerifyGetKey[],
  options: JWTVerifyOptions,
): Promise<JWTPayload> {
  for (const key of keys) {
    try {
      return (await jwtVerify(token, key, options)).payload;
    } catch (error) {
      // jose checks times after the signature, issuer and audience, so these claims can be trusted.
      if (error instanceof errors.JWTExpired) return error.payload;
      if (!(error instanceof errors.JWSSignatureVerificationFailed)) throw refusalFor(error);
    }
  }
  throw unauthorized("The token's signature is wrong. Sign it with a secret or key that the gateway knows.");
}

/**
 * Translates an error of jose. The original is not kept as the cause, because it carries the token's claims.
 */
function refusalFor(error: unknown): PartwayError {
  if (error instanceof PartwayError) return error;
  if (error instanceof errors.JWTClaimValidationFailed) {
    return unauthorized(`The token's "${error.claim}" claim is missing or not what the gateway expects.`);
  }
  return unauthorized("The token is malformed. Send it exactly as the backend signed it.");
}

function secretKey(secret: string): JWTVerifyGetKey {
  const hmac = { name: "HMAC", hash: "SHA-256" };
  let key: Promise<webcrypto.CryptoKey> | undefined;
  return () => {
    key ??= webcrypto.subtle.importKey("raw", Buffer.from(secret), hmac, false, ["verify"]);
    return key;
  };
}

function publishedKey(address: string): JWTVerifyGetKey {
  const { url, headers } = splitLogin(address);
  // The cooldown is how long a newly published key can be refused, and how often strangers can cause a fetch.
  const keySet = createRemoteJWKSet(url, { headers, cooldownDuration: 2000, [customFetch]: fetchService });
  return async (header, token) => {
    try {
      return await keySet(header, token);
    } catch (cause) {
      if (cause instanceof errors.JWKSNoMatchingKey || cause instanceof errors.JWKSMultipleMatchingKeys) {
        throw unauthorized('The token\'s "kid" header must name one of the keys at the JWKS URL.');
      }
      const message = "The gateway could not fetch the keys that verify tokens. Try again shortly.";
      throw new PartwayError("unavailable", message, { cause, retryAfter: 1000 });
    }
  };
}

function unauthorized(message: string): PartwayError {
  return new PartwayError("unauthorized", message);
}

/** As `signToken` of partway/backend, but it also throws for any claim that the gateway would refuse. */
export async function signToken(options: TokenOptions): Promise<string> {
  const claims = claimsOf(options);
  callerOfClaims(claims);
  return signClaims(claims, options);
}
