-- include: groups, sequences
-- Adds a message to those of its key that wait their turn, unless its id has been seen.
-- ARGV: key, position, message id (32 characters), record, the first position or '', gap, capacity, remember,
--   the most keys that may wait
-- Returns: 'added', 'closed', 'duplicate', 'full' or 'too-many'
local sequenceKey, position, messageId = ARGV[1], ARGV[2], ARGV[3]
local sequence, waiting = key('sequence', sequenceKey), key('waiting', sequenceKey)

if redis.call('EXISTS', key('seen', messageId)) == 1 then return 'duplicate' end
if redis.call('HLEN', key('open')) >= tonumber(ARGV[9]) and redis.call('HEXISTS', key('open'), sequenceKey) == 0 then
  return 'too-many'
end
-- One that others wait behind is let in, or they would skip it.
local last = redis.call('ZRANGE', waiting, -1, -1, 'WITHSCORES')[2]
if redis.call('ZCARD', waiting) >= tonumber(ARGV[7]) and tonumber(position) >= tonumber(last) then return 'full' end

redis.call('SET', key('seen', messageId), '', 'PX', ARGV[8])
redis.call('ZADD', waiting, position, digits(now) .. messageId .. ARGV[4])
redis.call('HSET', key('open'), sequenceKey, '')
redis.call('ZADD', key('opened'), 'NX', now, sequenceKey)
redis.call('HSET', sequence, 'gap', ARGV[6], 'capacity', ARGV[7], 'remember', ARGV[8])
redis.call('PERSIST', sequence)
if ARGV[5] ~= '' then redis.call('HSETNX', sequence, 'next', ARGV[5]) end
return releaseNext(sequenceKey) and 'closed' or 'added'
