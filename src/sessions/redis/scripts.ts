import { BYPASS_MEMORY_LIMIT } from "./memory-limit.ts";

/** A session's keys, in the order in which scripts take them. All are in one slot. */
const SESSION_KEYS =
  "local session, parts, segments, due, places, ownPlaces, active, states, ownStates = unpack(KEYS)";

/** Moves a session within the indexes by state, from one `statePlaceOf` to another. */
const MOVE = `
local function move(from, to)
  if from == to then return end
  for _, index in ipairs({ states, ownStates }) do
    if from then redis.call('ZREM', index, from) end
    if to ~= '' then redis.call('ZADD', index, 0, to) end
  end
end`;

/**
 * Changes a session if its revision is the expected one, and its owner's limits allow. Safe to run twice.
 *
 * KEYS: the session's keys, then the day's counter if there is a charge.
 * ARGV: the change as JSON (see `RedisSessions.swap`), the session as text, the new parts, the new segments.
 * Returns a SwapResult. Nothing is written before the last refusal.
 *
 * Over its memory limit, Redis refuses a new session at the HSET, which must therefore be the first write.
 */
export const SWAP = `
${SESSION_KEYS}
${MOVE}
local counter, change = KEYS[10], cjson.decode(ARGV[1])
local revision, place, statePlace = unpack(redis.call('HMGET', session, 'revision', 'place', 'statePlace'))

if revision == change.revision then return 'swapped' end
if revision ~= change.expected then return 'conflict' end
if not revision and change.maxActive and redis.call('SCARD', active) >= change.maxActive then
  return 'too_many_active'
end

local charge, total = change.charge, 0
if charge then
  local bytes = tonumber(charge.bytes)
  total = tonumber(redis.call('GET', counter) or 0) + bytes
  if bytes > 0 and charge.limit and total > tonumber(charge.limit) then return 'daily_limit_reached' end
end

if revision then ${BYPASS_MEMORY_LIMIT} end
redis.call('HSET', session, 'json', ARGV[2], 'revision', change.revision, 'place', change.place,
  'statePlace', change.statePlace, 'indexed', change.revision)
move(statePlace, change.statePlace)
if charge then
  if total > 0 then
    redis.call('INCRBY', counter, charge.bytes)
    redis.call('PEXPIREAT', counter, charge.expiresAt)
  else
    redis.call('DEL', counter)
  end
end

redis.call('ZADD', due, change.dueAt, change.id)
redis.call(change.active and 'SADD' or 'SREM', active, change.id)
if place ~= change.place then
  for _, index in ipairs({ places, ownPlaces }) do
    if place then redis.call('ZREM', index, place) end
    redis.call('ZADD', index, 0, change.place)
  end
end

local function edit(list, keep, first, last)
  if keep == 0 then redis.call('DEL', list) elseif keep then redis.call('LTRIM', list, 0, keep - 1) end
  for i = first, last do redis.call('RPUSH', list, ARGV[i]) end
end
edit(parts, change.keepParts, 3, 2 + change.newParts)
edit(segments, change.keepSegments, 3 + change.newParts, #ARGV)
return 'swapped'
`;

/**
 * Drops a session with its lists and index entries, unless its revision has changed. Safe to run twice.
 *
 * KEYS: the session's keys. ARGV: its id, its revision.
 */
export const REMOVE = `
${SESSION_KEYS}
${MOVE}
local id = ARGV[1]
local revision, place, statePlace = unpack(redis.call('HMGET', session, 'revision', 'place', 'statePlace'))
if revision ~= ARGV[2] then return end

redis.call('DEL', session, parts, segments)
redis.call('ZREM', due, id)
redis.call('ZREM', places, place)
redis.call('ZREM', ownPlaces, place)
redis.call('SREM', active, id)
move(statePlace, '')
`;

/**
 * Puts a session in the indexes by state, unless its revision has changed. Safe to run twice.
 *
 * KEYS: the session, and the two indexes. ARGV: its revision, its `statePlaceOf`.
 */
export const INDEX = `
local session, states, ownStates = unpack(KEYS)
${MOVE}
local revision, statePlace = unpack(redis.call('HMGET', session, 'revision', 'statePlace'))
if revision ~= ARGV[1] then return end
redis.call('HSET', session, 'statePlace', ARGV[2], 'indexed', revision)
move(statePlace, ARGV[2])
`;

/**
 * Moves an id that is due behind the others that are. It takes the id off the index if its session is gone,
 * which only eviction or a stray DEL brings about.
 *
 * KEYS: the session, the due index. ARGV: the id, the time now.
 */
export const REQUEUE = `
local session, due = unpack(KEYS)
local id, now = unpack(ARGV)
local dueAt = redis.call('ZSCORE', due, id)
if redis.call('EXISTS', session) == 0 then
  redis.call('ZREM', due, id)
elseif dueAt and tonumber(dueAt) < tonumber(now) then
  ${BYPASS_MEMORY_LIMIT}
  redis.call('ZADD', due, now, id)
end
`;

/**
 * Takes a turn unless someone has it, and returns 1 if so. A turn that would last too long counts as nobody's:
 * a clock that went back, or a backup without expiry times, would otherwise stop every node.
 *
 * KEYS: the turn. ARGV: its length in milliseconds.
 */
export const TAKE_TURN = `
local left = redis.call('PTTL', KEYS[1])
if left >= 0 and left <= tonumber(ARGV[1]) then return 0 end
redis.call('SET', KEYS[1], '', 'PX', ARGV[1])
return 1
`;

/** Reads the clock of the server that holds a key. KEYS: that key, which need not exist. */
export const TIME = "return redis.call('TIME')";
