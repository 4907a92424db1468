export const SCHEMA_VERSION = 1;

/**
 * The tables of a gateway without Redis, which are a stored format. Text that users chose is stored as JSON,
 * because the driver would cut it at a NUL.
 */
export const SCHEMA = `
  CREATE TABLE data.sessions (
    id TEXT PRIMARY KEY,
    owner TEXT NOT NULL,
    listing TEXT NOT NULL, -- The state under which the session is listed, or "unlisted".
    active INTEGER NOT NULL,
    created_at INTEGER NOT NULL,
    due_at INTEGER NOT NULL,
    json TEXT NOT NULL
  );
  CREATE INDEX data.sessions_listed ON sessions (listing, created_at, id);
  CREATE INDEX data.sessions_owned ON sessions (owner, listing, created_at, id);
  CREATE INDEX data.sessions_active ON sessions (owner) WHERE active;
  CREATE INDEX data.sessions_due ON sessions (due_at);

  CREATE TABLE data.items (
    session TEXT NOT NULL,
    list TEXT NOT NULL, -- "parts" or "segments".
    position INTEGER NOT NULL,
    json TEXT NOT NULL,
    PRIMARY KEY (session, list, position)
  ) WITHOUT ROWID;

  CREATE TABLE data.counters (
    name TEXT PRIMARY KEY, -- A hash of the owner and the day.
    bytes INTEGER NOT NULL,
    expires_at INTEGER NOT NULL,
    version INTEGER NOT NULL DEFAULT 0 -- Lets an import keep the latest of a counter's copies.
  ) WITHOUT ROWID;
  CREATE INDEX data.counters_expiry ON counters (expires_at);

  CREATE TABLE data.jobs (
    queue TEXT NOT NULL,
    id TEXT NOT NULL,
    attempts INTEGER NOT NULL, -- How many have failed.
    at INTEGER NOT NULL, -- When the next attempt is due or, with an error, when the job gave up.
    error TEXT,
    payload TEXT NOT NULL,
    PRIMARY KEY (queue, id)
  );
  CREATE INDEX data.jobs_queued ON jobs (queue, at) WHERE error IS NULL;
  CREATE INDEX data.jobs_failed ON jobs (queue, at) WHERE error IS NOT NULL;

  PRAGMA data.user_version = ${SCHEMA_VERSION};
`;
