import { DAY, SECOND } from "../../base/durations.ts";
import type { SocketAuth } from "./socket-auth.ts";

/** The time that a client has to hear `token_expired` and send a new token on the same connection. */
const GRACE_PERIOD = 5 * SECOND;

/**
 * Closes a socket once all its tokens have expired, so that it cannot hold one of the node's connections for
 * good. Closing the transport, unlike `disconnect()`, makes Socket.IO's clients reconnect.
 */
export function closeUnlessRenewed(auth: SocketAuth): void {
  const { socket } = auth;
  let timer: NodeJS.Timeout | undefined;
  const timeLeft = (): number => auth.lastExpiry + GRACE_PERIOD - Date.now();
  const wait = (): void => {
    // A timer cannot wait longer than 24 days, and a token can last longer.
    if (socket.connected) timer = setTimeout(() => void check(), Math.min(timeLeft(), DAY)).unref();
  };
  async function check(): Promise<void> {
    if (timeLeft() > 0) return wait();
    await auth.owedAnswers();
    // The answers go out first.
    setImmediate(() => (timeLeft() > 0 ? wait() : socket.conn.close()));
  }
  socket.once("disconnect", (reason) => {
    clearTimeout(timer);
    // A client that left the namespace and kept its transport would be under no limit at all.
    if (reason === "client namespace disconnect") socket.conn.close();
  });
  wait();
}
