-- Takes, renews or gives back the turn to sift a queue.
-- KEYS: the turn
-- ARGV: a token, for how long (0 gives it back), and 1 if it may be taken afresh
-- Returns: 1, or 0 if it is not this token's
local holder = redis.call('GET', KEYS[1])
if holder ~= ARGV[1] and (holder or ARGV[3] ~= '1') then return 0 end
if ARGV[2] == '0' then redis.call('DEL', KEYS[1]) else redis.call('SET', KEYS[1], ARGV[1], 'PX', ARGV[2]) end
return 1
