/** How a node asks another node for an upload. Only speed depends on this: fencing keeps takeovers safe. */
export interface Peers {
  /** This node's name, new at every start. */
  readonly node: string;
  /**
   * Asks a node to store its unsaved bytes of an upload and release it. Resolves when that is done, at once
   * if that node is not listening, and after `timeout` milliseconds at the latest. Never rejects.
   */
  askToRelease(node: string, uploadId: string, timeout: number): Promise<void>;
  /** Sets what this node does when another node asks it to release an upload. */
  onRelease(release: (uploadId: string) => Promise<void>): void;
}

/** For a gateway that is the only node. */
export function noPeers(): Peers {
  return { node: "local", askToRelease: async () => {}, onRelease: () => {} };
}
