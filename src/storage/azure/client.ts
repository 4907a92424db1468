import { BlobServiceClient, newPipeline, StorageSharedKeyCredential } from "@azure/storage-blob";
import { type Agent, createAgent } from "../agents.ts";
import { IDLE_TIMEOUT, LONG_IDLE_TIMEOUT } from "../requests.ts";

export interface AzureOptions {
  account: string;
  container: string;
  /** The account's URL. An emulator's has the account's name as its path. */
  endpoint: string;
  /** The account's URL as browsers reach it, if that is not `endpoint`. Only presigned URLs use it. */
  publicEndpoint?: string;
  /** The account's key, or an identity. */
  credential: string | Parameters<typeof newPipeline>[0];
  /** The variable that holds the key, for error messages. */
  keyVariable: string;
  /** Milliseconds without a byte moving after which a request is given up. */
  idleTimeout?: number;
}

/** Makes an SDK client that never retries, and that uses the gateway's own connections and proxy rules. */
export function connect(options: AzureOptions): { service: BlobServiceClient; close(): void } {
  const { account, endpoint, credential, idleTimeout = IDLE_TIMEOUT } = options;
  const agent = createAgent(endpoint.startsWith("https:") ? "https:" : "http:");
  limitSilence(agent, idleTimeout);
  const pipeline = newPipeline(
    typeof credential === "string" ? new StorageSharedKeyCredential(account, credential) : credential,
    { retryOptions: { maxTries: 1 } },
  );
  pipeline.factories.push({
    create: (next) => ({ sendRequest: (request) => next.sendRequest(Object.assign(request, { agent })) }),
  });
  return { service: new BlobServiceClient(endpoint, pipeline), close: () => agent.destroy() };
}

/** Gives up on silent requests. The SDK can only limit a request's whole time, which a slow link would exceed. */
function limitSilence(agent: Agent, idleTimeout: number): void {
  const addRequest = agent.addRequest.bind(agent);
  agent.addRequest = (request, options) => {
    const [, query] = request.path.split("?");
    const isCommit = request.method === "PUT" && query?.includes("comp=blocklist");
    request.setTimeout(
      isCommit || request.hasHeader("x-ms-copy-source") ? LONG_IDLE_TIMEOUT : idleTimeout,
      () => request.destroy(new Error("The store stopped answering.")),
    );
    // A slow reader also makes a download's connection idle, so `download` times the store from here on.
    request.once("response", ({ statusCode = 0 }) => {
      if (request.method === "GET" && !query && statusCode < 300) request.setTimeout(LONG_IDLE_TIMEOUT);
    });
    addRequest(request, options);
  };
}
