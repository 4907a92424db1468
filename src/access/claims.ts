import { z } from "zod";
import { DAY, parseDuration, SECOND } from "../base/durations.ts";
import { parseSize } from "../base/sizes.ts";
import { PartwayError } from "../protocol/errors.ts";
import type { GrantClaim } from "../protocol/grant.ts";
import type { Caller } from "../uploads/index.ts";
import { attributesSchema, checkKey, checkMeta, storeNameSchema } from "../uploads/index.ts";

/** Turns a check that throws a PartwayError into a zod transform that reports an issue. */
export function asTransform<In, Out>(rule: (value: In) => Out) {
  return (value: In, context: z.RefinementCtx): Out => {
    try {
      return rule(value);
    } catch (error) {
      if (!(error instanceof PartwayError)) throw error;
      context.addIssue({ code: "custom", message: error.message });
      return z.NEVER;
    }
  };
}

const size = z.preprocess(
  (value) => (typeof value === "string" ? parseSize(value) : value),
  z.int('Expected a number of bytes, or a size such as "10MB"').min(0),
);

// A bare number is refused: seconds that were taken for milliseconds would delete files early.
const duration = z.preprocess(
  (value) => (typeof value === "string" ? parseDuration(value) : undefined),
  z
    .int('Expected a duration with its unit, such as "24h"')
    .min(SECOND)
    .max(3650 * DAY),
);

const mediaType = z
  .string()
  .toLowerCase()
  .regex(/^(\*\/\*|[\w.+-]+\/(\*|[\w.+-]+))$/, 'Expected a media type such as "image/png" or "image/*"');

const prefix = z.string().transform(
  asTransform((text: string) => {
    checkKey(text.replace(/\/$/, ""));
    // A misspelt placeholder would put every owner in one folder.
    if (/\{(?!owner\})[a-z]+\}/i.test(text)) {
      throw new PartwayError("invalid_request", "The only placeholder that a prefix takes is {owner}.");
    }
    return text;
  }),
);

/**
 * The limits that a token's `partway` claim may set. Unknown fields are refused, because a misspelt limit
 * would otherwise be no limit at all.
 */
export const grantSchema = z
  .strictObject({
    maxFileSize: size,
    types: z.array(mediaType),
    prefix,
    maxActive: z.int().min(0),
    dailyBytes: size,
    confirmWithin: duration,
    delete: z.boolean(),
    read: z.boolean(),
    store: storeNameSchema,
    object: attributesSchema,
    meta: z.unknown().transform(asTransform(checkMeta)),
  } satisfies Record<keyof GrantClaim, z.ZodType>)
  .partial();

/**
 * An owner's name. Lone surrogates are refused: they all become one character in UTF-8, which would let two
 * owners share an index.
 */
export const ownerSchema = z
  .string()
  .regex(/^[^\p{Cc}\p{Cs}]{1,255}$/u, "Expected 1 to 255 characters, none of them a control character");

const claimsSchema = z.object({
  sub: ownerSchema,
  exp: z.number(),
  scope: z.union([z.string().transform((text) => text.split(" ")), z.array(z.string())]).optional(),
  partway: grantSchema.optional(),
});

/** Describes a validation error in one line that names each wrong field and quotes no values. */
export function describeIssues(error: z.ZodError): string {
  return error.issues
    .map(({ path, message }) => [path.join("."), message.replace(/\.$/, "")].filter(Boolean).join(": "))
    .join("; ");
}

/** The caller that a token's claims describe. The signature must have been checked. */
export function callerOfClaims(claims: unknown, adminScopes: readonly string[] = []): Caller {
  const parsed = claimsSchema.safeParse(claims);
  if (!parsed.success) {
    throw new PartwayError("unauthorized", `Correct the token's claims. ${describeIssues(parsed.error)}.`);
  }
  const { sub, exp, scope, partway } = parsed.data;
  return {
    owner: sub,
    admin: scope?.some((each) => adminScopes.includes(each)) ?? false,
    ...(partway && { grant: partway }),
    expiresAt: exp * 1000,
  };
}
