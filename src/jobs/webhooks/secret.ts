const PREFIX = "whsec_";
/** The least that the Standard Webhooks specification allows. */
const MIN_KEY_BYTES = 24;

/** Returns the secret if Standard Webhooks libraries can use it. The error does not quote it. */
export function checkWebhookSecret(secret: string): string {
  const encoded = secret.startsWith(PREFIX) ? secret.slice(PREFIX.length) : secret;
  const key = Buffer.from(encoded, "base64");
  if (key.length >= MIN_KEY_BYTES && key.toString("base64") === encoded) return secret;
  throw new TypeError(
    `A webhook secret is ${PREFIX} and then ${MIN_KEY_BYTES} or more bytes in base64. Make one with: echo "${PREFIX}$(openssl rand -base64 32)"`,
  );
}
