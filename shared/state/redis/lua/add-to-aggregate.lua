-- include: groups
-- Appends a message to its key's group, unless its id has been seen.
-- ARGV: key, message id, record, why it ends the group or '', size, idle, age, interval (each 0 for none), order or '',
--   the most parts of a group, the most open groups
-- Returns: 'added', 'closed', 'duplicate', 'too-large' or 'too-many'
local groupKey, messageId, record, endedBy, order = ARGV[1], ARGV[2], ARGV[3], ARGV[4], ARGV[9]
local size, idle, age, interval = tonumber(ARGV[5]), tonumber(ARGV[6]), tonumber(ARGV[7]), tonumber(ARGV[8])

if redis.call('SADD', key('seen'), messageId) == 0 then return 'duplicate' end

local result = 'added'
local id = redis.call('HGET', key('open'), groupKey)
local dueAt = id and redis.call('ZSCORE', key('due'), id)
if dueAt and tonumber(dueAt) <= now then
  closeGroup(id, redis.call('HGET', key('group', id), 'dueBy'))
  id, result = false, 'closed'
end
if not id and redis.call('HLEN', key('open')) >= tonumber(ARGV[11]) then
  redis.call('SREM', key('seen'), messageId)
  return 'too-many'
end
id = id or openGroup(groupKey, groupKey)

local count = redis.call('RPUSH', key('ids', id), messageId)
if count > tonumber(ARGV[10]) then
  redis.call('SREM', key('seen'), redis.call('RPOP', key('ids', id)))
  return 'too-large'
end
-- A group that is open when the route gains or loses an order goes on as it began.
local kind = redis.call('TYPE', key('parts', id)).ok
if kind == 'zset' or (kind == 'none' and order ~= '') then
  redis.call('ZADD', key('parts', id), 0, string.format('%s.%010d:', order, count) .. record)
else
  redis.call('RPUSH', key('parts', id), record)
end
if endedBy ~= '' or (size > 0 and count >= size) then
  closeGroup(id, endedBy ~= '' and endedBy or 'size')
  return 'closed'
end

local soonest, dueBy = math.huge, nil
local function consider(reason, at)
  if at and at <= soonest then soonest, dueBy = at, reason end
end
consider('idle', idle > 0 and now + idle)
consider('age', age > 0 and redis.call('HGET', key('group', id), 'openedAt') + age)
consider('interval', interval > 0 and now - now % interval + interval)
if dueBy then
  redis.call('ZADD', key('due'), soonest, id)
  redis.call('HSET', key('group', id), 'dueBy', dueBy)
end
return result
