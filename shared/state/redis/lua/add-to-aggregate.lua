-- Appends a message to its key's group, unless its id has been seen.
-- ARGV: key, message id, record, last (1 or 0), size, idle, age (each 0 for none)
-- Returns: 'added', 'closed' or 'duplicate'
local groupKey, messageId, record = ARGV[1], ARGV[2], ARGV[3]
local last, size, idle, age = ARGV[4] == '1', tonumber(ARGV[5]), tonumber(ARGV[6]), tonumber(ARGV[7])

if redis.call('SADD', key('seen'), messageId) == 0 then return 'duplicate' end

local result = 'added'
local id = redis.call('HGET', key('open'), groupKey)
local dueAt = id and redis.call('ZSCORE', key('due'), id)
if dueAt and tonumber(dueAt) <= now then
  closeGroup(id, redis.call('HGET', key('group', id), 'dueBy'))
  id, result = false, 'closed'
end
id = id or openGroup(groupKey, groupKey)

redis.call('RPUSH', key('ids', id), messageId)
local count = redis.call('RPUSH', key('parts', id), record)
if last or (size > 0 and count >= size) then
  closeGroup(id, last and 'predicate' or 'size')
  return 'closed'
end

if idle > 0 or age > 0 then
  local idleAt = idle > 0 and now + idle or math.huge
  local oldAt = age > 0 and redis.call('HGET', key('group', id), 'openedAt') + age or math.huge
  redis.call('ZADD', key('due'), math.min(idleAt, oldAt), id)
  redis.call('HSET', key('group', id), 'dueBy', oldAt <= idleAt and 'age' or 'idle')
end
return result
