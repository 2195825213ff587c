-- include: groups, leases
-- Gives a group back, to be emitted after a delay.
-- ARGV: group, token, delay, attempt
-- Returns: 1, or 0 if the lease has passed on
local id = ARGV[1]
if not holds(id, ARGV[2]) then return 0 end
endLease(id)
redis.call('HSET', key('group', id), 'attempt', ARGV[4])
redis.call('ZADD', key('ready'), now + ARGV[3], id)
return 1
