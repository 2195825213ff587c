-- A lease that ran out, and that nobody has taken, is taken again.
-- ARGV: key, token, lease
-- Returns: 1, or 0 if it has passed on
local mark, held = key('mark', ARGV[1]), 'held:' .. ARGV[2]
if redis.call('GET', mark) == held then return redis.call('PEXPIRE', mark, ARGV[3]) end
return redis.call('SET', mark, held, 'PX', ARGV[3], 'NX') and 1 or 0
