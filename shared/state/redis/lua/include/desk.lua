-- An open sequence has no group of its own, and goes by its key.
local function isSequence(id)
  return redis.call('HGET', key('open'), id) == ''
end

local function stateOf(id)
  if isSequence(id) then return 'open' end
  if redis.call('ZSCORE', key('parked'), id) then return 'parked' end
  if redis.call('ZSCORE', key('leased'), id) then return 'emitting' end
  if redis.call('ZSCORE', key('ready'), id) then return 'ready' end
  return redis.call('EXISTS', key('group', id)) == 1 and 'open'
end

-- Returns: id, state, key, age, the three counts, supplementary, origin, failure, next, reported, size, silence
local function summarise(id)
  if isSequence(id) then
    local first = redis.call('ZRANGE', key('waiting', id), 0, 0)[1]
    local age = first and now - first:sub(1, 13) or 0
    local expected = redis.call('HGET', key('sequence', id), 'next')
    return { id, 'open', id, age, redis.call('ZCARD', key('waiting', id)), 0, 0, false, false, false, expected }
  end
  local state = stateOf(id)
  local groupKey, supplementary, origin, failure =
    unpack(redis.call('HMGET', key('group', id), 'key', 'supplementary', 'origin', 'failure'))
  local batch = state == 'open' and redis.call('HMGET', key('batch', groupKey), 'origin', 'reported', 'size') or {}
  local aliveAt = state == 'open' and redis.call('ZSCORE', key('splitting'), groupKey)
  return {
    id, state, groupKey, now - id:match('^%d+'),
    countOf(key('parts', id)), countOf(key('failed', id)), countOf(key('dropped', id)),
    supplementary, origin or batch[1] or false, failure, false,
    batch[2] or false, batch[3] or false, aliveAt and now - aliveAt,
  }
end
