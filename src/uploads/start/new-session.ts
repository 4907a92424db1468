import { z } from "zod";
import { isMediaType, UNKNOWN_TYPE } from "../../file-types/judge.ts";
import { PartwayError } from "../../protocol/errors.ts";
import type { Policy } from "../policy.ts";
import type { Caller, Grant } from "../rules/caller.ts";
import type { FinishChecks } from "../rules/finish-check.ts";
import { checkKey, partialKey, renderKey } from "../rules/keys.ts";
import { checkFileSize } from "../rules/limits.ts";
import { checkMeta } from "../rules/meta.ts";
import { attributesSchema, overriding, storeNameSchema } from "../rules/placement.ts";
import { boundsOf, isWithin } from "../rules/reach.ts";
import type { ProposedUpload, StartDecision, StartHook } from "../rules/start-hook.ts";
import { unique } from "../session/ids.ts";
import { planPartSize } from "../session/layout.ts";
import { CHECK_NAMES, SESSION_FORMAT, type Session } from "../session/session.ts";

const MAX_NAME_LENGTH = 1024;

/** A file that a caller wants to upload. */
export interface UploadRequest {
  /** The request key, which the client chooses. The upload's id is derived from it and the owner. */
  key: string;
  name: string;
  /** Null if the length is not known yet. */
  size: number | null;
  type?: string;
  /** An object, or its JSON text. */
  meta?: unknown;
  /** A function is given the metadata as it will be stored, so that the notes need not repeat it. */
  notes?: Session["notes"] | ((meta: Session["meta"]) => Session["notes"]);
  partial?: boolean;
  imported?: true;
  /** Set if the request key may have been used before, by a session that has since been lost. */
  resume?: boolean;
}

/** Checks a request against the policy, the grant and the start hook, and makes the session for it. */
export async function newSession(
  id: string,
  caller: Caller,
  request: UploadRequest,
  rules: { policy: Policy; startHooks: readonly StartHook[]; checks?: FinishChecks; now: number },
): Promise<Session> {
  const { policy, startHooks, now: createdAt } = rules;
  const { owner, grant = {} } = caller;
  const { name, size, partial = false } = request;
  const type = request.type || UNKNOWN_TYPE;
  checkDescription(name, type);

  const partSize = planPartSize(size, policy.partSize);
  const maxFileSize = Math.min(policy.maxFileSize, grant.maxFileSize ?? Infinity);
  checkFileSize(size ?? 0, maxFileSize);

  const keyFrom = (template: string): string => checkKey(renderKey(template, { id, owner, name, createdAt }));
  const bounds = boundsOf(caller);
  const key = checkKey((bounds.folder ?? "") + keyFrom(policy.keyTemplate));
  const meta = { ...checkMeta(request.meta ?? {}), ...grant.meta };
  let proposed: ProposedUpload = { id, owner, name, type, size, key, meta, ...(partial && { partial }) };
  let placement = overriding({}, grant);
  let replace = false;
  for (const hook of startHooks) {
    const decision = await runStartHook(hook, { ...proposed, ...placement }, keyFrom);
    placement = overriding(placement, decision);
    // Leave to replace one file is no leave to replace the file at a later hook's key.
    replace = decision.replace ?? (replace && decision.key === undefined);
    proposed = { ...proposed, key: decision.key ?? proposed.key, meta: decision.meta ?? proposed.meta };
  }

  const limits = { maxFileSize, dailyBytes: grant.dailyBytes };
  // A partial is not a file yet. The rules for files apply to the concatenation that it goes into.
  const terms = partial ? { limits } : fileTerms(limits, grant, replace, rules.checks);
  const storedMeta = { ...proposed.meta, ...grant.meta };

  return {
    format: SESSION_FORMAT,
    id,
    revision: "",
    secret: unique(),
    state: "uploading",
    owner,
    name,
    type,
    size,
    key: partial ? partialKey(id) : proposed.key,
    meta: storedMeta,
    notes: typeof request.notes === "function" ? request.notes(storedMeta) : (request.notes ?? {}),
    partial,
    ...(request.imported && { imported: true }),
    ...terms,
    ...(partial ? { store: grant.store } : placement),
    ...((partial || !isWithin(bounds, { key: proposed.key, ...placement })) && { begunIn: bounds }),
    partSize,
    offset: 0,
    partCount: 0,
    crc32: 0,
    epoch: null,
    holder: null,
    multipart: null,
    seal: null,
    strays: request.resume ?? false,
    error: null,
    findings: {},
    owed: [],
    deleted: false,
    createdAt,
    updatedAt: 0,
    endedAt: null,
    expiresAt: 0,
    dueAt: 0,
  };
}

/** The terms of an upload that becomes a file. */
function fileTerms(
  limits: Session["limits"],
  { types, confirmWithin, delete: mayDelete }: Grant,
  replace: boolean,
  available: FinishChecks = {},
): Pick<Session, "limits" | "checks" | "staged" | "replace" | "marker"> {
  if (replace && confirmWithin !== undefined) {
    throw new PartwayError(
      "invalid_request",
      "A file that replaces another cannot have confirmWithin, as its deadline would leave neither. Drop one of them.",
    );
  }
  const checks = CHECK_NAMES.filter((name) => name !== "type" && available[name]);
  return {
    limits: { ...limits, types, confirmWithin, ...(mayDelete === false && { delete: false }) },
    ...(checks.length > 0 && { checks, staged: true }),
    ...(replace && { replace }),
    ...(confirmWithin !== undefined && { marker: unique() }),
  };
}

function checkDescription(name: string, type: string): void {
  if (name === "" || name.length > MAX_NAME_LENGTH) {
    throw new PartwayError(
      "invalid_request",
      `The file's name must have 1 to ${MAX_NAME_LENGTH} characters.`,
    );
  }
  if (!isMediaType(type)) {
    throw new PartwayError("invalid_request", "The file's type must be a media type, such as image/png.");
  }
}

/** Asks the start hook, and validates its answer. A hook that fails is reported as a transient fault. */
async function runStartHook(
  hook: StartHook,
  upload: ProposedUpload,
  keyFrom: (template: string) => string,
): Promise<StartDecision> {
  let decision: StartDecision;
  try {
    const { refuse, key, replace, meta, store, object } = (await hook(upload)) ?? {};
    decision = { refuse, key: key === undefined ? key : keyFrom(key), meta: meta && checkMeta(meta) };
    decision.replace = z.boolean().optional().parse(replace);
    decision.store = storeNameSchema.optional().parse(store);
    decision.object = attributesSchema.optional().parse(object);
  } catch (cause) {
    const message = "The check that comes before an upload gave no usable answer. Try again.";
    throw new PartwayError("unavailable", message, { cause, retryAfter: 2000 });
  }
  if (decision.refuse !== undefined)
    throw new PartwayError("refused", decision.refuse || "The upload was refused.");
  return decision;
}
