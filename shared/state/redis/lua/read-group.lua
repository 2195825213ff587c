-- include: groups, leases
-- ARGV: group, token, list, first position, last position
-- Returns: the records, or 0 if the lease has passed on
if not holds(ARGV[1], ARGV[2]) then return 0 end
local records = key(ARGV[3], ARGV[1])
return redis.call(isList(records) and 'LRANGE' or 'ZRANGE', records, ARGV[4], ARGV[5])
