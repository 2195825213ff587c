-- include: groups, leases, sequences
-- Keeps a group that cannot be emitted, whole, with the reason.
-- ARGV: group, token, failure as JSON
-- Returns: 1, or 0 if the lease has passed on
local id = ARGV[1]
if not holds(id, ARGV[2]) then return 0 end
endLease(id)
leaveSequence(id)
redis.call('HSET', key('group', id), 'failure', ARGV[3])
redis.call('ZADD', key('parked'), now, id)
return 1
