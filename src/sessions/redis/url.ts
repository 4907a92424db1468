export interface RedisHost {
  host: string;
  port: number;
}

export interface Login {
  username?: string;
  password?: string;
}

export type RedisAddress = Login & { tls: boolean; hosts: [RedisHost, ...RedisHost[]] } & (
    | { kind: "standalone"; db: number }
    | { kind: "sentinel"; db: number; master: string; sentinelLogin: Login }
    | { kind: "cluster" }
  );

type Kind = RedisAddress["kind"];

const FORMS: Record<Kind, string> = {
  standalone: "redis://[user:password@]host[:port][/db]",
  sentinel:
    "redis+sentinel://[user:password@]host[:port],.../master[/db][?sentinelUsername=...&sentinelPassword=...]",
  cluster: "redis+cluster://[user:password@]host[:port],...",
};

// The standard URL parser takes one host only.
const URL_PARTS =
  /^redis(s?)(?:\+(sentinel|cluster))?:\/\/(?:([^/?#]*)@)?([^/?#@]*)(\/[^?#]*)?(?:\?([^#]*))?$/i;
const HOST_PARTS = /^(?:\[([0-9a-f:.]+)\]|([\w.-]+))(?::(\d{1,5}))?$/i;
const ESCAPE_ADVICE = "Percent-encode any / ? # or % in a password.";

/**
 * Parses the URL of a single Redis, a Sentinel group or a Cluster. Errors quote nothing of the URL, because
 * any piece of a malformed URL may be the password.
 */
export function parseRedisUrl(url: string): RedisAddress {
  const match = URL_PARTS.exec(url.trim());
  if (!match) {
    const forms = Object.values(FORMS).join(" or ");
    throw new Error(`Not a Redis URL. Expected ${forms}, with rediss for TLS. ${ESCAPE_ADVICE}`);
  }
  const [, secure, scheme = "standalone", login = "", hosts = "", path = "", query = ""] = match;
  const kind = scheme.toLowerCase() as Kind;
  const common = { ...parseLogin(login, kind), tls: Boolean(secure), hosts: parseHosts(hosts, kind) };
  const segments = path.split("/").filter(Boolean);
  const options = parseOptions(query, kind);

  if (kind === "sentinel") {
    const [master, ...rest] = segments;
    if (!master) throw malformed("names no master", kind);
    const sentinelLogin = {
      username: options.get("sentinelUsername"),
      password: options.get("sentinelPassword"),
    };
    return { kind, ...common, master: decode(master, kind), db: parseDb(rest, kind), sentinelLogin };
  }
  const db = parseDb(segments, kind);
  if (kind === "cluster") {
    if (db !== 0) throw malformed("names a database, but a Cluster has only database 0", kind);
    return { kind, ...common };
  }
  if (common.hosts.length > 1) {
    throw malformed("has several hosts, which only redis+sentinel:// and redis+cluster:// take", kind);
  }
  return { kind, ...common, db };
}

function parseLogin(text: string, kind: Kind): Login {
  const [username = "", ...password] = text.split(":");
  // Clients disagree on whether a lone word is the user or the password.
  if (username && password.length === 0)
    throw malformed("has a user but no password; write :password@ for a password alone", kind);
  return {
    username: decode(username, kind) || undefined,
    password: decode(password.join(":"), kind) || undefined,
  };
}

function parseHosts(text: string, kind: Kind): [RedisHost, ...RedisHost[]] {
  const parseHost = (item: string): RedisHost => {
    const [, ipv6, name, digits] = HOST_PARTS.exec(item.trim()) ?? [];
    const host = ipv6 ?? name;
    const port = Number(digits ?? (kind === "sentinel" ? 26379 : 6379));
    if (!host || port < 1 || port > 65535) throw malformed("has a missing or malformed host or port", kind);
    return { host, port };
  };
  const [first = "", ...rest] = text.split(",");
  return [parseHost(first), ...rest.map(parseHost)];
}

function parseDb(segments: string[], kind: Kind): number {
  const text = segments.join("/") || "0";
  if (!/^\d{1,5}$/.test(text)) throw malformed("has a database that is not a number", kind);
  return Number(text);
}

/** Parses the query by hand, because URLSearchParams would turn a password's + into a space. */
function parseOptions(query: string, kind: Kind): Map<string, string> {
  const known = kind === "sentinel" ? ["sentinelUsername", "sentinelPassword"] : [];
  const options = new Map<string, string>();
  for (const pair of query.split("&").filter(Boolean)) {
    const [name = "", ...value] = pair.split("=");
    if (!known.includes(name)) throw malformed("has an unknown option after its ?", kind);
    options.set(name, decode(value.join("="), kind));
  }
  return options;
}

function decode(text: string, kind: Kind): string {
  try {
    return decodeURIComponent(text);
  } catch {
    throw malformed("has a malformed % escape", kind);
  }
}

function malformed(fault: string, kind: Kind): Error {
  return new Error(`The Redis URL ${fault}. Expected ${FORMS[kind]}. ${ESCAPE_ADVICE}`);
}
