import { isLoopback } from "../../access/address.ts";
import { LEAST_SECRET_BYTES, MAKE_SECRET } from "../../backend/jwt.ts";
import { formatSize, MiB } from "../../base/sizes.ts";
import { planPartSize } from "../../uploads/index.ts";
import type { SettingName, Settings } from "./table.ts";

const LARGEST_S3_PART = 5 * 1024 * MiB;

/** Pairs of settings in which the first is useless or harmful without the second. */
const REQUIREMENTS: [SettingName, SettingName, why?: string][] = [
  ["s3Endpoint", "s3Bucket"],
  ["s3PublicEndpoint", "s3Bucket"],
  ["s3Addressing", "s3Bucket"],
  ["s3Sse", "s3Bucket"],
  ["s3KmsKeyId", "s3Bucket"],
  ["s3StorageClass", "s3Bucket"],
  ["redisCaFile", "redisUrl"],
  ["redisCertFile", "redisUrl"],
  ["redisKeyFile", "redisCertFile"],
  ["jwksUrl", "jwtAudience", "without it, tokens that the issuer made for other APIs would work here too"],
  ["webhookUrl", "webhookSecret", "webhooks are always signed"],
  ["startHookUrl", "webhookSecret", "its calls are always signed"],
  ["finishHookUrl", "webhookSecret", "its calls are always signed"],
];

export function usesTokens({ jwtSecret, jwksUrl }: Settings): boolean {
  return jwtSecret.length > 0 || jwksUrl !== undefined;
}

/** For the commands, which know that no app authenticates callers: a warning if nobody needs a token. */
export function findOpenAccess(settings: Settings): string | undefined {
  if (usesTokens(settings)) return undefined;
  const who = isLoopback(settings.host) ? "anyone on this machine" : "anyone who can reach the gateway";
  // An operator who has allowed anonymous uploads needs the fact, but no advice against it.
  const advice = settings.allowAnonymous
    ? ""
    : " To require them, set PARTWAY_JWT_SECRET or PARTWAY_JWKS_URL.";
  return `No tokens are required: ${who} can upload.${advice}`;
}

/** Finds settings that are each valid but cannot work together. Returns one message for each conflict. */
export function findConflicts(
  settings: Settings,
  label: (name: SettingName) => string,
  ownAuthentication: boolean,
): string[] {
  const isSet = (name: SettingName): boolean => [settings[name] ?? []].flat().length > 0;
  const problems = REQUIREMENTS.filter(([name, needed]) => isSet(name) && !isSet(needed)).map(
    ([name, needed, why]) => `${label(name)} needs ${label(needed)}${why ? `: ${why}` : ""}.`,
  );

  const part = planPartSize(settings.maxFileSize, settings.partSize);
  const takes = `A file of ${formatSize(settings.maxFileSize)} (${label("maxFileSize")}) takes parts of ${formatSize(part)}`;
  if (part > LARGEST_S3_PART) {
    problems.push(`${takes}, and S3 allows ${formatSize(LARGEST_S3_PART)}. Lower the limit.`);
  } else if (part > settings.memoryBudget / 2) {
    const lower = part > settings.partSize ? "maxFileSize" : "partSize";
    problems.push(
      `${takes}, which must fit in half of ${label("memoryBudget")}. Raise that to ${formatSize(2 * part)}, or lower ${label(lower)}.`,
    );
  }

  if (!usesTokens(settings) && !ownAuthentication && !settings.allowAnonymous && !isLoopback(settings.host)) {
    problems.push(
      `On ${settings.host}, anyone could upload. Set ${label("jwtSecret")} or ${label("jwksUrl")}; or, if that is what you want, set ${label("allowAnonymous")} to true.`,
    );
  }
  for (const name of ["jwtSecret", "linkSecret"] as const) {
    if (settings[name].every((secret) => Buffer.byteLength(secret) >= LEAST_SECRET_BYTES)) continue;
    const pieces = settings[name].length > 1 ? " is divided at commas, and" : "";
    problems.push(
      `${label(name)}${pieces} needs ${LEAST_SECRET_BYTES} bytes or more in each secret, since a shorter one can be guessed from one token. ${MAKE_SECRET}`,
    );
  }
  if (usesTokens(settings) && ownAuthentication) {
    problems.push(
      `authenticate replaces ${label("jwtSecret")} and ${label("jwksUrl")}. Give one or the other. Links can be signed with ${label("linkSecret")}.`,
    );
  }
  if (settings.s3Sse === "AES256" && settings.s3KmsKeyId) {
    problems.push(`${label("s3KmsKeyId")} needs ${label("s3Sse")} to be aws:kms.`);
  }
  if (!settings.runJobs && !settings.redisUrl) {
    problems.push(
      `${label("runJobs")} can be off only with ${label("redisUrl")}: no other node could run the jobs.`,
    );
  }
  return problems;
}

/** Returns a warning for each setting that works, but probably not as the operator hopes. */
export function findRisks(settings: Settings): string[] {
  const risks: string[] = [];
  if ((settings.s3Bucket || settings.defaultStore) && !settings.redisUrl) {
    risks.push(
      "Upload records are on this node's disk, so no other node can resume its uploads. Run one node, or set PARTWAY_REDIS_URL.",
    );
  }
  if (settings.jwtSecret.some((secret) => /^["']|["']$/.test(secret))) {
    risks.push(
      "A JWT secret begins or ends with a quote, which counts as part of the secret. Docker's --env-file keeps quotes.",
    );
  }
  if (usesTokens(settings) && settings.allowAnonymous) {
    risks.push("PARTWAY_ALLOW_ANONYMOUS has no effect while tokens are set up: every caller needs one.");
  }
  const onDisk = !settings.s3Bucket && !settings.defaultStore;
  if (settings.finishHookUrl && onDisk && !settings.publicUrl && !isLoopback(settings.host)) {
    risks.push(
      "The finish hook's links name this node's own address. If the hook runs on another machine or in another container, set PARTWAY_PUBLIC_URL.",
    );
  }
  return risks;
}
