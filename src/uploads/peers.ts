/** How nodes hand uploads to each other. Only speed depends on it: fencing keeps takeovers safe. */
export interface Peers {
  /** This node's name, new at every start. */
  readonly node: string;
  /**
   * Asks a node to park an upload and let go. Resolves when it has, at once if that node is not
   * listening, and after `timeout` milliseconds at the latest. Never rejects.
   */
  askToRelease(node: string, uploadId: string, timeout: number): Promise<void>;
  /** Sets what this node does when it is asked. */
  onRelease(release: (uploadId: string) => Promise<void>): void;
}

/** For a gateway that is the only node. */
export function noPeers(): Peers {
  return { node: "local", askToRelease: async () => {}, onRelease: () => {} };
}
