-- How many groups one call may end, so that no call holds Redis for long.
local TICK_BUDGET = 200

local function newGroupId()
  return string.format('%.0f-%012.0f', now, redis.call('HINCRBY', key('state'), 'sequence', 1))
end

-- `slot` is the group's field in the hash of open groups.
local function openGroup(slot, groupKey)
  local id = newGroupId()
  redis.call('HSET', key('open'), slot, id)
  redis.call('HSET', key('group', id), 'slot', slot, 'key', groupKey, 'openedAt', now)
  redis.call('ZADD', key('opened'), now, id)
  return id
end

local function makeReady(id, completedBy)
  redis.call('HSET', key('group', id), 'completedBy', completedBy, 'attempt', 1, 'crashes', 0)
  redis.call('ZADD', key('ready'), now, id)
end

local function leaveOpen(id)
  redis.call('HDEL', key('open'), redis.call('HGET', key('group', id), 'slot'))
  redis.call('ZREM', key('due'), id)
  redis.call('ZREM', key('opened'), id)
end

local function closeGroup(id, completedBy)
  leaveOpen(id)
  makeReady(id, completedBy)
end
