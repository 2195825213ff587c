-- include: schedules
-- ARGV: token, lease, grace, the time of the next tick or '' for none
if not holdsTick() then return end
redis.call('HDEL', schedule, 'token', 'dueAt')
redis.call('HINCRBY', schedule, 'count', 1)
if ARGV[4] ~= '' then redis.call('HSET', schedule, 'at', ARGV[4], 'dueAt', ARGV[4], 'attempt', 1, 'crashes', 0) end
keepSchedule()
