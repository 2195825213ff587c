-- include: groups, leases, desk
-- ARGV: open, ready, leased or parked; a cursor, from 0
-- Returns: the next cursor, or '0' when all have been seen; and some summaries
local isOpen = ARGV[1] == 'open'
local cursor, found = unpack(redis.call(isOpen and 'HSCAN' or 'ZSCAN', key(ARGV[1]), ARGV[2], 'COUNT', TICK_BUDGET))
local summaries = {}
for at = 1, #found, 2 do
  table.insert(summaries, summarise(isOpen and found[at + 1] ~= '' and found[at + 1] or found[at]))
end
return { cursor, summaries }
