-- Notes that a stage holds parts and cannot move them. Until that runs out, it counts as a backlog.
-- ARGV: duration
return redis.call('SET', key('stalled'), 1, 'PX', ARGV[1])
