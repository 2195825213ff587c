-- include: schedules
-- Leases the tick if it is due. One whose lease ran out has a crash counted.
-- ARGV: token, lease, grace, the time of the first tick or '' for none
-- Returns: at, count, attempt, crashes and now; or the milliseconds to wait, or -1 if no tick is left
if redis.call('EXISTS', schedule) == 0 then
  redis.call('HSET', schedule, 'count', 1, 'attempt', 1, 'crashes', 0)
  if ARGV[4] ~= '' then redis.call('HSET', schedule, 'at', ARGV[4], 'dueAt', ARGV[4]) end
end
local dueAt = tonumber(redis.call('HGET', schedule, 'dueAt'))
if not holdsTick() and dueAt and dueAt <= now then
  if redis.call('HEXISTS', schedule, 'token') == 1 then redis.call('HINCRBY', schedule, 'crashes', 1) end
  redis.call('HSET', schedule, 'token', token, 'dueAt', digits(now + ARGV[2]))
end
keepSchedule()
if not holdsTick() then return dueAt and dueAt - now or -1 end
local tick = redis.call('HMGET', schedule, 'at', 'count', 'attempt', 'crashes')
table.insert(tick, now)
return tick
