-- include: groups, leases
-- ARGV: group, token, duration
-- Returns: 1, or 0 if the lease has passed on
if not holds(ARGV[1], ARGV[2]) then return 0 end
-- First, so that a full Redis lets the script write.
redis.call('ZREM', key('leased'), ARGV[1])
redis.call('ZADD', key('leased'), now + ARGV[3], ARGV[1])
return 1
