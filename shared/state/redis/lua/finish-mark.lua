-- The work is done, whoever holds the key now.
-- ARGV: key, message id, remember
local mark = key('mark', ARGV[1])
-- First, so that a full Redis lets the script write.
redis.call('DEL', mark)
redis.call('SET', mark, 'done:' .. ARGV[2], 'PX', ARGV[3])
