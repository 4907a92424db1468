import type { JWTPayload } from "jose";
import { HOUR, SECOND } from "../base/durations.ts";
import type { GrantClaim } from "../protocol/grant.ts";
import { flagOf, isRecord, isText, millisecondsOf } from "./arguments.ts";
import { type SigningOptions, signClaims } from "./jwt.ts";

export interface TokenOptions extends SigningOptions {
  owner: string;
  /** In milliseconds; one hour by default. */
  ttl?: number;
  admin?: boolean;
  grant?: GrantClaim;
}

/** Signs a token for one owner. The gateway judges the grant, and names any field that is wrong. */
export async function signToken(options: TokenOptions): Promise<string> {
  return signClaims(claimsOf(options), options);
}

export function claimsOf({ owner, ttl = HOUR, admin, grant }: TokenOptions): JWTPayload {
  if (!isText(owner)) throw new TypeError("A token needs an owner, as text.");
  if (grant !== undefined && !isRecord(grant)) throw new TypeError("A grant is a plain object.");
  return {
    sub: owner,
    iat: Math.floor(Date.now() / SECOND),
    exp: Math.ceil((Date.now() + millisecondsOf("ttl", ttl)) / SECOND),
    scope: flagOf("admin", admin) && "admin",
    partway: grant && checkGrant(grant),
  };
}

/** JSON drops or empties some values, and a limit that is dropped is no limit. */
export function checkGrant(grant: GrantClaim): GrantClaim {
  const json = JSON.stringify(grant, (field, value) => {
    const isScalar = value === null || ["string", "boolean"].includes(typeof value) || Number.isFinite(value);
    if (isScalar || Array.isArray(value) || isRecord(value)) return value;
    throw new TypeError(`The grant's "${field}" is undefined or not JSON. Give it a value, or leave it out.`);
  });
  return JSON.parse(json);
}
