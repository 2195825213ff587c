-- include: groups
-- Notes that parts are held where a gather cannot see them. Until that runs out, it counts as a backlog.
-- ARGV: duration
if redis.call('PTTL', key('stalled')) < tonumber(ARGV[1]) then
  redis.call('SET', key('stalled'), 1, 'PX', ARGV[1])
end
