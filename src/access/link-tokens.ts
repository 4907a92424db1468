import { z } from "zod";
import { PartwayError } from "../protocol/errors.ts";
import { checkFolder, checkKey, storeNameSchema } from "../uploads/index.ts";
import type { Credentials } from "./authenticate.ts";
import { asTransform, describeIssues } from "./claims.ts";
import { createClaimsVerifier, type VerifierOptions } from "./tokens.ts";

/** What a link token allows. */
export interface Link {
  /** Whether the token opens the file at a key. */
  covers(key: string): boolean;
  /** The one store whose files the token opens. Absent for the default store. */
  store?: string;
  /** The one variant that the token opens. Absent if it opens the original and every variant. */
  variant?: string;
  /** Whether caches that serve many users may keep the answer. */
  shared?: boolean;
  /** The file name to save under. */
  name?: string;
  /** In milliseconds since 1970. Absent if the request needed no token. */
  expiresAt?: number;
}

/** Resolves to what the link token of a request allows, or rejects. */
export type CheckLink = (credentials: Credentials) => Promise<Link>;

const fileName = z.string().nullish();
/** Ignoring such a claim would open another store, or the original in place of a variant. */
const misplaced = z.never("Put it in the partway claim").optional();

const claimsSchema = z.object({
  exp: z.number(),
  name: fileName,
  store: misplaced,
  variant: misplaced,
  partway: z
    .strictObject({
      file: z.string().transform(asTransform(checkKey)).optional(),
      folder: z.string().transform(asTransform(checkFolder)).optional(),
      name: fileName,
      store: storeNameSchema.optional(),
      variant: z.string().min(1).optional(),
      shared: z.boolean().optional(),
    })
    .refine(({ file, folder }) => (file === undefined) !== (folder === undefined), "Expected file or folder"),
});

/** Makes a function that checks a link token, which is signed like an upload token but names no owner. */
export function createLinkVerifier(options: VerifierOptions): CheckLink {
  const verify = createClaimsVerifier(options);
  return async ({ token }) => {
    if (!token) throw new PartwayError("unauthorized", "This link has no token. Ask for a new link.");
    const claims = await verify(token);
    if (claims.sub !== undefined) {
      throw new PartwayError(
        "unauthorized",
        'A token with "sub" is an upload token. Sign a link token instead.',
      );
    }
    const parsed = claimsSchema.safeParse(claims);
    if (!parsed.success) {
      throw new PartwayError("unauthorized", `Correct the link's claims. ${describeIssues(parsed.error)}.`);
    }
    const { exp, name, partway } = parsed.data;
    if (exp * 1000 <= Date.now()) {
      throw new PartwayError("token_expired", "This link has expired. Ask for a new one.");
    }
    const { file, folder, store, variant, shared } = partway;
    return {
      covers: (key) => (folder === undefined ? key === file : key.startsWith(folder)),
      store,
      variant,
      shared,
      name: partway.name || name || undefined,
      expiresAt: exp * 1000,
    };
  };
}
