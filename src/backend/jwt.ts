import { type JWTPayload, SignJWT } from "jose";
import { isText } from "./arguments.ts";

export const SECRET_ALGORITHM = "HS256";

export interface SigningOptions {
  /** One of the secrets in the gateway's `PARTWAY_JWT_SECRET`. */
  secret: string;
  /** Needed if the gateway has `PARTWAY_JWT_ISSUER`. */
  issuer?: string;
  /** Needed if the gateway has `PARTWAY_JWT_AUDIENCE`. */
  audience?: string;
}

export function signClaims(
  claims: JWTPayload,
  { secret, issuer, audience }: SigningOptions,
): Promise<string> {
  if (!isText(secret)) throw new TypeError("Signing needs the secret that the gateway runs with.");
  return new SignJWT({ iss: issuer, aud: audience, ...claims })
    .setProtectedHeader({ alg: SECRET_ALGORITHM, typ: "JWT" })
    .sign(new TextEncoder().encode(secret));
}
