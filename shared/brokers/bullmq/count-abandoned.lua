-- Counts the active jobs whose lock has run out.
-- KEYS: the queue's list of active jobs
-- ARGV: the prefix of its jobs' keys
local count = 0
for _, id in ipairs(redis.call('LRANGE', KEYS[1], 0, -1)) do
  count = count + 1 - redis.call('EXISTS', ARGV[1] .. id .. ':lock')
end
return count
