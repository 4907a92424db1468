import { SECOND } from "../../base/durations.ts";
import { PartwayError } from "../../protocol/errors.ts";

/** Prints one line for each of the doctor's checks, and remembers whether any failed. */
export class DoctorReport {
  failed = false;
  readonly #print: (line: string) => void;

  constructor(print: (line: string) => void) {
    this.#print = print;
  }

  ok(finding: string): void {
    this.#print(`ok    ${finding}`);
  }

  warn(finding: string): void {
    this.#print(`warn  ${finding}`);
  }

  fail(finding: string): void {
    this.failed = true;
    this.#print(`FAIL  ${finding}`);
  }

  /**
   * Runs and reports a step, and resolves to whether it worked. Leave out `remedy` if the step's errors give
   * advice.
   */
  async attempt(what: string, step: () => Promise<unknown>, remedy = ""): Promise<boolean> {
    try {
      await step();
      this.ok(what);
      return true;
    } catch (error) {
      this.fail(`${what}: ${describeFault(error)}${remedy && `\n      ${remedy}`}`);
      return false;
    }
  }
}

/** An error in the operator's terms. A store's own message is worded for uploaders, and has the reason as its cause. */
export function describeFault(error: unknown): string {
  const reason =
    error instanceof PartwayError && error.cause instanceof Error ? error.cause : (error as Error);
  return reason.name === "Error" ? reason.message : `${reason.name}: ${reason.message}`;
}

/** An HTTP date is exact only to a second, and the answer takes time to arrive. */
const SKEW_TOLERANCE = 3 * SECOND;

/** Reports how this machine's clock differs from a service's, which is `offset` milliseconds ahead. */
export function reportSkew(service: string, offset: number, report: DoctorReport): void {
  const skew = `${Math.round(Math.abs(offset) / SECOND)} s ${offset > 0 ? "behind" : "ahead of"}`;
  if (Math.abs(offset) < SKEW_TOLERANCE) report.ok(`This machine's clock agrees with ${service}'s`);
  else {
    report.warn(
      `This machine's clock is ${skew} ${service}'s. The gateway allows for that skew, but a wrong clock can misjudge tokens and certificates. Run NTP on both.`,
    );
  }
}
