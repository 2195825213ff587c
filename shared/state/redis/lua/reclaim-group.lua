-- include: groups, leases
-- Takes over one group whose lease has run out, and counts the crash before the group is run again.
-- ARGV: token, duration
-- Returns: a list of one leased group, or none
local id = upTo(key('leased'), now, 1)[1]
if not id then return {} end
-- A full Redis lets a script write only if its first write frees memory, and emitting is what makes room.
redis.call('ZREM', key('leased'), id)
redis.call('HINCRBY', key('group', id), 'crashes', 1)
return { lease(id, ARGV[1], ARGV[2]) }
