-- include: groups, leases
-- Leases the oldest groups that are ready.
-- ARGV: token, duration, how many at most
-- Returns: a list of leased groups
local claimed = {}
for _, id in ipairs(upTo(key('ready'), now, ARGV[3])) do
  redis.call('ZREM', key('ready'), id)
  table.insert(claimed, lease(id, ARGV[1], ARGV[2]))
end
return claimed
