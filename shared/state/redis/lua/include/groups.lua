-- Opens every script. KEYS[1] is the prefix of one aggregate's or gather's keys; its hash tag
-- puts them all in one cluster slot. docs/stored-formats.md lists the keys.
local function key(kind, id)
  return id and KEYS[1] .. kind .. ':' .. id or KEYS[1] .. kind
end

local time = redis.call('TIME')
local now = time[1] * 1000 + math.floor(time[2] / 1000)

-- How many groups one call may end, so that no call holds Redis for long.
local TICK_BUDGET = 200

-- `slot` is the group's field in the hash of open groups.
local function openGroup(slot, groupKey)
  local id = string.format('%.0f-%012.0f', now, redis.call('HINCRBY', key('state'), 'sequence', 1))
  redis.call('HSET', key('open'), slot, id)
  redis.call('HSET', key('group', id), 'slot', slot, 'key', groupKey, 'openedAt', now)
  return id
end

local function closeGroup(id, completedBy)
  redis.call('HDEL', key('open'), redis.call('HGET', key('group', id), 'slot'))
  redis.call('HSET', key('group', id), 'completedBy', completedBy, 'attempt', 1, 'crashes', 0)
  redis.call('ZREM', key('due'), id)
  redis.call('ZADD', key('ready'), now, id)
end

local function upTo(set, score, most)
  return redis.call('ZRANGEBYSCORE', set, '-inf', score, 'LIMIT', 0, most)
end

-- Milliseconds from `score` to the set's lowest, or -1 if it is empty.
local function untilFirst(set, score)
  local first = redis.call('ZRANGE', set, 0, 0, 'WITHSCORES')[2]
  return first and math.max(0, math.ceil(first - score)) or -1
end
