/** `Size` includes null for a stream, whose size is unknown until it has ended. */
export interface Progress<Size extends number | null = number> {
  /** Bytes that the gateway has taken. After a node's death this can go back as far as `stored`. */
  received: number;
  /** Bytes that outlive every node. */
  stored: number;
  size: Size;
  /** Bytes a second over the last few seconds; 0 until it is known. */
  rate: number;
  /** Seconds; null until it is known. */
  timeLeft: number | null;
}

const SPAN = 5000;
const SAMPLE_EVERY = 250;

/** Works out rate and time left from a growing offset. */
export class Speedometer {
  readonly #settling: number;
  #samples: { time: number; offset: number }[] = [];

  /** For `settling` milliseconds after a reset, the rate says too little for an estimate. */
  constructor(settling = 0) {
    this.#settling = settling;
  }

  /** Forgets the past, so that a pause or a jump to a resumed offset does not count as speed. */
  reset(): void {
    this.#samples = [];
  }

  read(offset: number, size: number | null): Pick<Progress, "rate" | "timeLeft"> {
    const time = performance.now();
    const samples = this.#samples;
    if (time - (samples.at(-1)?.time ?? -SAMPLE_EVERY) >= SAMPLE_EVERY) samples.push({ time, offset });
    while (samples.length > 2 && time - (samples[0]?.time ?? time) > SPAN) samples.shift();
    const first = samples[0] ?? { time, offset };
    const rate = time > first.time ? Math.max(((offset - first.offset) * 1000) / (time - first.time), 0) : 0;
    if (offset === size) return { rate, timeLeft: 0 };
    return {
      rate,
      timeLeft:
        rate > 0 && time - first.time >= this.#settling && size !== null ? (size - offset) / rate : null,
    };
  }
}
