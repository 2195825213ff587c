-- include: groups, batches
-- Notes that a split is alive, and how far it has come.
-- ARGV: batch, how many leading parts are settled
local batch, settled = ARGV[1], tonumber(ARGV[2])

if not isSplitting(batch) then return 0 end
redis.call('ZADD', key('splitting'), now, batch)
local before = redis.call('HGET', key('batch', batch), 'splitUpTo')
redis.call('HSET', key('batch', batch), 'splitUpTo', math.max(before, settled))
return 1
