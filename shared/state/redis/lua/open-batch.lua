-- include: groups, batches
-- Begins a split, or resumes one that a crash, a retry or an abort has interrupted.
-- ARGV: batch, owner, origin, the most open groups
-- Returns: how many leading parts are already settled, or 'too-many-batches'
local batch, owner, origin = ARGV[1], ARGV[2], ARGV[3]
local state = key('batch', batch)

if redis.call('EXISTS', state) == 0 then
  if redis.call('HLEN', key('open')) >= tonumber(ARGV[4]) then return 'too-many-batches' end
  createBatch(batch, origin)
  openGroup(batch, batch)
end
if redis.call('HDEL', state, 'aborted') == 1 then
  redis.call('HDEL', state, 'size')
  local first = redis.call('HGET', key('open'), batch)
  if first then redis.call('ZREM', key('due'), first) end
end
if redis.call('HEXISTS', state, 'size') == 0 then
  redis.call('HSET', state, 'owner', owner)
  redis.call('SADD', key('owner', owner), batch)
  redis.call('ZADD', key('splitting'), now, batch)
end
return tonumber(redis.call('HGET', state, 'splitUpTo'))
