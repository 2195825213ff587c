-- include: schedules
-- ARGV: token, lease, grace
-- Returns: 1, or 0 if the lease has passed on
if not holdsTick() then return 0 end
-- First, so that a full Redis lets the script write.
redis.call('HDEL', schedule, 'dueAt')
redis.call('HSET', schedule, 'dueAt', digits(now + ARGV[2]))
keepSchedule()
return 1
