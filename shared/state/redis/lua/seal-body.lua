-- Makes a whole draft the body, unless there is one. Either way it is kept for `keep` from now.
-- ARGV: draft, how many chunks it must have, label, keep
-- Returns: the body's label, or nil if there is no body
local draft, body = key('draft', ARGV[1]), key('body')
if redis.call('EXISTS', body) == 0 and redis.call('HLEN', draft) == tonumber(ARGV[2]) then
  redis.call('HSET', draft, 'label', ARGV[3])
  redis.call('RENAME', draft, body)
end
redis.call('PEXPIRE', body, ARGV[4])
redis.call('UNLINK', draft)
return redis.call('HGET', body, 'label')
