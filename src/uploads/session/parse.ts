import { SESSION_FORMAT, type Session } from "./session.ts";

const EARLIER_FORMATS = [1, 2];

/** Reads a stored record, refusing one that a later release wrote rather than damaging it. */
export function parseSession(json: string): Session {
  const session = JSON.parse(json) as Session;
  if (session.format === SESSION_FORMAT) return session;
  if (EARLIER_FORMATS.includes(session.format)) return upgrade(session);
  throw new Error(`Session ${session.id} has format ${session.format}; upgrade this node to read it.`);
}

/**
 * Format 1 has a subset of the fields of format 2. Both wrote a file at its key, over whatever was there, and
 * checked it afterwards, its type included. An upload that has begun to do so carries on that way.
 */
function upgrade(old: Session): Session {
  const { key, limits, multipart, seal, checks } = old;
  const hasBegun = multipart !== null || seal !== null;
  return {
    ...old,
    format: SESSION_FORMAT,
    replace: true,
    multipart: multipart && { ...multipart, key },
    ...(hasBegun && limits.types && { checks: ["type", ...(checks ?? [])] }),
    ...(!hasBegun && checks && { staged: true }),
  };
}
