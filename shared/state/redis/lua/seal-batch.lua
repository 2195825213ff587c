-- include: groups, batches
-- Ends a split that has made all its parts.
-- ARGV: batch, size
-- Returns: 'closed' if that finished a group
local batch, size = ARGV[1], ARGV[2]

if not isSplitting(batch) then return 0 end
redis.call('HSET', key('batch', batch), 'splitUpTo', size)
return endSplit(batch, false) and 'closed' or 0
