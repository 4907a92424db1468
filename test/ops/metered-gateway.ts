import { startGateway } from "../support/gateway.ts";

/** A gateway in this process, with metrics on a free port and its log at hand. */
export async function meteredGateway(options = {}) {
  const lines = [];
  const note = (fields, msg) => void lines.push({ ...fields, msg });
  const logger = { debug() {}, info: note, warn: note, error: note };
  return { ...(await startGateway({ ...options, metricsPort: 0, logger })), logs: () => lines };
}
