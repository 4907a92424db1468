import { isLoopback } from "../access/address.ts";
import {
  type Authenticate,
  authenticateAnonymously,
  authenticateByApp,
  authenticateByToken,
} from "../access/authenticate.ts";
import { type CheckLink, createLinkVerifier } from "../access/link-tokens.ts";
import { createVerifier, type VerifierOptions } from "../access/tokens.ts";
import { httpStartHook } from "../jobs/webhooks/http-start-hook.ts";
import { PartwayError } from "../protocol/errors.ts";
import { Gate } from "../transports/gate.ts";
import type { SharedClock, StartHook } from "../uploads/index.ts";
import type { Extensions } from "./options.ts";
import { usesTokens } from "./settings/conflicts.ts";
import type { Settings } from "./settings/table.ts";

/**
 * Builds the gate, which checks each request's origin, rate and credentials, from the settings. `embedded`
 * means that an app's server takes the requests, so the host setting does not tell who can connect.
 */
export function createGate(
  settings: Settings,
  { authenticate }: Extensions,
  embedded: boolean,
  clock: SharedClock,
): Gate {
  const { allowedOrigins, trustProxy, connectionRate, openRate } = settings;
  const loopback = isLoopback(settings.host) && !(embedded && settings.allowAnonymous);
  const identify = authenticate ? authenticateByApp(authenticate) : byToken(settings, clock);
  return new Gate({
    authenticate: identify ?? authenticateAnonymously({ loopback }),
    anonymous: !identify,
    loopback,
    allowedOrigins,
    trustProxy,
    connectionRate,
    openRate,
  });
}

function byToken(settings: Settings, clock: SharedClock): Authenticate | undefined {
  if (!usesTokens(settings)) return undefined;
  return authenticateByToken(createVerifier(verifierOptions(settings, settings.jwtSecret, clock)));
}

function verifierOptions(
  settings: Settings,
  secrets: readonly string[],
  clock: SharedClock,
): VerifierOptions {
  const { jwksUrl, jwtIssuer: issuer, jwtAudience: audience, adminScope } = settings;
  return { secrets, jwksUrl, issuer, audience, adminScope, clockLead: () => clock.lead() };
}

/**
 * Builds the check of link tokens. A gateway that has no key to verify them with serves files by key only if
 * it has no authentication at all, and then only to its own machine.
 */
export function createLinkCheck(settings: Settings, gate: Gate, clock: SharedClock): CheckLink {
  const { linkSecret, jwtSecret, jwksUrl } = settings;
  const secrets = [...linkSecret, ...jwtSecret];
  if (secrets.length > 0 || jwksUrl) return createLinkVerifier(verifierOptions(settings, secrets, clock));
  return async ({ request }) => {
    if (gate.anonymous && (await gate.identify(request, undefined)).admin) return { covers: () => true };
    const message = "This gateway cannot verify links. Its operator must give it a secret that signs them.";
    throw new PartwayError("unauthorized", message);
  };
}

/**
 * The checks that run before an upload is created: the app's `beforeStart`, then the call to `startHookUrl`.
 */
export function createStartHooks(
  { startHookUrl: url, webhookSecret: secret }: Settings,
  { beforeStart }: Extensions,
): StartHook[] {
  const overHttp = url === undefined ? undefined : httpStartHook({ url, secret });
  return [beforeStart, overHttp].filter((hook) => hook !== undefined);
}
