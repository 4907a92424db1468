const TICK = 500;
const PROBE_AFTER_TICKS = 3;
const MIN_SILENT_TICKS = 10;
const MAX_SILENT_TICKS = 80;
/** A large message gets the time that it needs on a link of about 250 kbit/s. */
const BYTES_A_TICK = 16 * 1024;

export interface Guarded {
  /** Whether anything is expected from the other end. */
  busy(): boolean;
  /** The bytes of the unanswered messages that were not cut to the link's speed. */
  slowBytes(): number;
  /** Asks for a sign of life, since some replies rightly take minutes. */
  probe(): void;
  giveUp(): void;
}

/**
 * Detects a node that has gone silent without closing the connection. It counts timer ticks rather than time,
 * so that a blocked event loop is not taken for silence. One watchdog serves successive connections and
 * lengthens its timeout after giving up, so that a very slow network does not cause endless reconnects.
 */
export class Watchdog {
  #silence = 0;
  #longestSilence = 0;

  heard(): void {
    this.#longestSilence = Math.max(this.#silence, this.#longestSilence * 0.9);
    this.#silence = 0;
  }

  /** Returns a function that stops guarding. */
  guard(guarded: Guarded): () => void {
    this.#silence = 0;
    const timer = setInterval(() => {
      this.#silence = guarded.busy() ? this.#silence + 1 : 0;
      if (this.#silence === PROBE_AFTER_TICKS) guarded.probe();
      const patience = Math.max(
        3 * this.#longestSilence,
        guarded.slowBytes() / BYTES_A_TICK,
        MIN_SILENT_TICKS,
      );
      if (this.#silence < Math.min(patience, MAX_SILENT_TICKS)) return;
      this.#longestSilence = (this.#silence * 2) / 3;
      guarded.giveUp();
    }, TICK);
    timer.unref?.();
    return () => clearInterval(timer);
  }
}
