-- include: schedules
-- ARGV: token, lease, grace, delay, attempt
if not holdsTick() then return end
redis.call('HDEL', schedule, 'token')
redis.call('HSET', schedule, 'dueAt', digits(now + ARGV[4]), 'attempt', ARGV[5])
keepSchedule()
