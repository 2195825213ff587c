-- include: permits
-- Grants as many permits as there is room for.
-- ARGV: key, limit, wanted, token, duration, the starved replica or '', turn
-- Returns: how many were granted, and the milliseconds until one stops counting
local permits, turn = key('permits', ARGV[1]), key('turn', ARGV[1])
local limit, wanted, token, starved = tonumber(ARGV[2]), tonumber(ARGV[3]), ARGV[4], ARGV[6]

-- Times are rounded down, so a permit counts through its last millisecond.
redis.call('ZREMRANGEBYSCORE', permits, '-inf', '(' .. digits(now))
local granted = 0
while granted < wanted and redis.call('ZSCORE', permits, token .. ':' .. granted + 1) do granted = granted + 1 end

local whoseTurn = redis.call('GET', turn)
if granted == 0 and (not whoseTurn or whoseTurn == starved) then
  granted = math.max(0, math.min(wanted, limit - redis.call('ZCARD', permits)))
  for number = 1, granted do redis.call('ZADD', permits, now + ARGV[5], token .. ':' .. number) end
  if granted > 0 then
    keepPermits(permits)
    redis.call('DEL', turn)
  elseif starved ~= '' then
    redis.call('SET', turn, starved, 'PX', ARGV[7])
  end
end
return { granted, redis.call('ZCARD', permits) < limit and 0 or untilFirst(permits, now) + 1 }
