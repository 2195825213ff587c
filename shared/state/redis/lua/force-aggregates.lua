-- include: groups
-- Ends some of the open groups.
-- ARGV: a cursor, from 0
-- Returns: the next cursor, or '0' when all have been seen
local cursor, fields = unpack(redis.call('HSCAN', key('open'), ARGV[1], 'COUNT', TICK_BUDGET))
for at = 2, #fields, 2 do closeGroup(fields[at], 'force') end
return cursor
