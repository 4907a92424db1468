import { type Balancer, startBalancer } from "../../infra/balancer.ts";
import { defer } from "./cleanup.ts";

/** Strict round robin over the nodes, the first one first. Closed after the test. */
export async function balance(...nodes: { url: string }[]): Promise<Balancer> {
  const balancer = await startBalancer(nodes.map(({ url }) => url));
  defer(() => balancer.close());
  return balancer;
}
