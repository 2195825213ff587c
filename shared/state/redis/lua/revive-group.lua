-- include: groups
-- Makes a parked group ready again. One of a sequence has had its turn, and runs outside it.
-- ARGV: group
-- Returns: 'closed', or 0 if it is not parked
local id = ARGV[1]
if redis.call('ZREM', key('parked'), id) == 0 then return 0 end
redis.call('HDEL', key('group', id), 'failure', 'inSequence')
makeReady(id, redis.call('HGET', key('group', id), 'completedBy'))
return 'closed'
