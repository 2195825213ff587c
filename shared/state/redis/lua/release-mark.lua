-- ARGV: key, token
local mark = key('mark', ARGV[1])
if redis.call('GET', mark) == 'held:' .. ARGV[2] then redis.call('DEL', mark) end
