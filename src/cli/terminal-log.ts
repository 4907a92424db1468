import type { DestinationStream } from "pino";

interface Line {
  level: string;
  time: string;
  msg: string;
  err?: { stack?: string };
  [field: string]: unknown;
}

/** A pino destination that turns JSON log lines into plain text for a terminal. */
export function terminalLines(terminal: NodeJS.WritableStream): DestinationStream {
  return { write: (json) => void terminal.write(`${format(JSON.parse(json) as Line)}\n`) };
}

function format({ level, time, msg, err, pid: _pid, hostname: _hostname, ...fields }: Line): string {
  if (msg === "listening") {
    return `\nPartway ${fields.version} is running at ${fields.url}\nFiles go to ${fields.files}\n\nTry:  ${fields.try}\n`;
  }
  const details = Object.entries(fields).map(([name, value]) => `${name}=${JSON.stringify(value)}`);
  const line = [time.slice(11, 19), level.padEnd(5), msg, ...details].join(" ");
  // Control characters are replaced, because a message can quote a client, whose text must not steer the
  // terminal.
  return (err?.stack ? `${line}\n${err.stack}` : line).replace(/(?!\n)\p{Cc}/gu, "\uFFFD");
}
