-- A permit's score is when it stops counting. The set goes when the last one does.
local function keepPermits(permits)
  local last = redis.call('ZRANGE', permits, -1, -1, 'WITHSCORES')[2]
  if last then redis.call('PEXPIREAT', permits, digits(last + 1)) end
end
