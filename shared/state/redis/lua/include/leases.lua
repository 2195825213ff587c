local function holds(id, token)
  return redis.call('HGET', key('group', id), 'token') == token
end

local function endLease(id)
  redis.call('HDEL', key('group', id), 'token')
  redis.call('ZREM', key('leased'), id)
end

-- An aggregate's parts are a list in order of arrival, unless it has an order of its own. A batch's are sorted by index.
local function isList(records)
  return redis.call('TYPE', records).ok == 'list'
end

local function countOf(records)
  return redis.call(isList(records) and 'LLEN' or 'ZCARD', records)
end

-- Returns: id, the counts of parts, failed and dropped, and the group's fields and values.
local function lease(id, token, duration)
  redis.call('HSET', key('group', id), 'token', token)
  redis.call('ZADD', key('leased'), now + duration, id)
  return {
    id,
    countOf(key('parts', id)),
    countOf(key('failed', id)),
    countOf(key('dropped', id)),
    redis.call('HGETALL', key('group', id)),
  }
end
