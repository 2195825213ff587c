-- Drops a token's locks, so that the next looks for abandoned jobs return its jobs to their queue.
-- KEYS: the prefix of the queue's keys
-- ARGV: the token
for _, id in ipairs(redis.call('LRANGE', KEYS[1] .. 'active', 0, -1)) do
  local lock = KEYS[1] .. id .. ':lock'
  if redis.call('GET', lock) == ARGV[1] then redis.call('DEL', lock) end
end
