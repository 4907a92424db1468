import { type JWTPayload, SignJWT } from "jose";
import { DAY, SECOND } from "../base/durations.ts";
import { isText } from "./arguments.ts";

export const SECRET_ALGORITHM = "HS256";

/** A shorter secret can be guessed from one token. */
export const LEAST_SECRET_BYTES = 32;
export const MAKE_SECRET = "Make one with: openssl rand -hex 32";

export interface SigningOptions {
  /** One of the secrets in the gateway's `PARTWAY_JWT_SECRET`. */
  secret: string;
  /** Needed if the gateway has `PARTWAY_JWT_ISSUER`. */
  issuer?: string;
  /** Needed if the gateway has `PARTWAY_JWT_AUDIENCE`. */
  audience?: string;
}

/** Whether a token would last over 100 years, as one does whose `exp` is in milliseconds. */
export function neverExpires({ exp = 0 }: JWTPayload): boolean {
  return exp * SECOND > Date.now() + 36_525 * DAY;
}

export function signClaims(
  claims: JWTPayload,
  { secret, issuer, audience }: SigningOptions,
): Promise<string> {
  if (!isText(secret)) throw new TypeError("Signing needs the secret that the gateway runs with.");
  const key = new TextEncoder().encode(secret);
  if (key.length < LEAST_SECRET_BYTES) {
    throw new TypeError(`The secret needs ${LEAST_SECRET_BYTES} bytes or more. ${MAKE_SECRET}`);
  }
  if (neverExpires(claims)) throw new TypeError("ttl is over 100 years. Give a duration in milliseconds.");
  return new SignJWT({ iss: issuer, aud: audience, ...claims })
    .setProtectedHeader({ alg: SECRET_ALGORITHM, typ: "JWT" })
    .sign(key);
}
