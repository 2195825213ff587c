-- Renews the locks that are still this token's. BullMQ's own script uses SET, which a full Redis refuses.
-- KEYS: the prefix of the queue's keys
-- ARGV: a token, for how long, then job ids
-- Returns: the ids whose lock is gone
local gone = {}
for at = 3, #ARGV do
  local lock = KEYS[1] .. ARGV[at] .. ':lock'
  if redis.call('GET', lock) == ARGV[1] then
    redis.call('PEXPIRE', lock, ARGV[2])
    redis.call('SREM', KEYS[1] .. 'stalled', ARGV[at])
  else
    table.insert(gone, ARGV[at])
  end
end
return gone
