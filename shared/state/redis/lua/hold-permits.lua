-- include: permits
-- Makes permits count for a time from now, or with 0 no longer.
-- ARGV: key, duration, the permits
local permits, duration = key('permits', ARGV[1]), tonumber(ARGV[2])
for at = 3, #ARGV do
  redis.call('ZREM', permits, ARGV[at])
  if duration > 0 then redis.call('ZADD', permits, now + duration, ARGV[at]) end
end
keepPermits(permits)
