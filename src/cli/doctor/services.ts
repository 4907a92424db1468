import { SECOND } from "../../base/durations.ts";
import { explainFetchFault, fetchService } from "../../base/fetch.ts";
import { splitLogin } from "../../base/url-login.ts";
import { variableOf } from "../../gateway/settings/read.ts";
import type { Settings } from "../../gateway/settings/table.ts";
import type { DoctorReport } from "./report.ts";

const TIMEOUT = 5 * SECOND;
/** Statuses that mean that the request did not reach the route. */
const NOT_REACHED = [404, 405, 407, 410, 501, 502, 503, 504];

/** Tries the JWKS, webhook and hook URLs. No line quotes a URL, which may hold a secret. */
export async function checkServices(settings: Settings, report: DoctorReport): Promise<void> {
  const { jwksUrl } = settings;
  if (jwksUrl) await report.attempt("Fetch the keys at PARTWAY_JWKS_URL", () => fetchKeys(jwksUrl));
  for (const name of ["webhookUrl", "startHookUrl", "finishHookUrl"] as const) {
    const url = settings[name];
    if (url) await checkBackend(url, variableOf(name), report);
  }
}

async function fetchKeys(url: string): Promise<void> {
  const advice = "Give the jwks_uri that the issuer lists at /.well-known/openid-configuration.";
  const response = await call(url);
  if (response.status !== 200) throw new Error(`it answered ${response.status}. ${advice}`);
  const body = (await response.json().catch(() => undefined)) as { keys?: unknown } | undefined;
  if (!Array.isArray(body?.keys)) throw new Error(`the answer is not a JSON key set. ${advice}`);
  if (body.keys.length === 0) throw new Error("the set is empty. Have the issuer publish a signing key.");
}

/** Posts an empty object with no signature, which names no event and which a backend should refuse. */
async function checkBackend(url: string, variable: string, report: DoctorReport): Promise<void> {
  let status = 0;
  const reached = await report.attempt(`Reach ${variable}`, async () => {
    const response = await call(url, "{}");
    await response.body?.cancel();
    status = response.status;
    if (NOT_REACHED.includes(status)) {
      throw new Error(`it answered ${status}. Check that the backend runs, and takes a POST at this path.`);
    }
  });
  if (reached && status < 300) {
    report.warn(`${variable} accepted a call with no signature. Have the backend verify signatures.`);
  } else if (reached && status >= 500) {
    report.warn(`${variable} answered ${status} to a call with no signature. It should answer 400 or 401.`);
  }
}

async function call(address: string, body?: string): Promise<Response> {
  const { url, headers } = splitLogin(address);
  const response = await fetchService(url, {
    method: body ? "POST" : "GET",
    headers: {
      ...headers,
      "user-agent": "Partway doctor",
      ...(body && { "content-type": "application/json" }),
    },
    body,
    redirect: "manual",
    signal: AbortSignal.timeout(TIMEOUT),
  }).catch((error: Error) => {
    const silent = error.name === "TimeoutError";
    throw new Error(silent ? "no answer in 5 s. Check the URL and any firewall." : explainFetchFault(error));
  });
  if (response.status < 300 || response.status >= 400) return response;
  throw new Error(`it answered ${response.status}, and redirects are not followed. Give the final URL.`);
}
