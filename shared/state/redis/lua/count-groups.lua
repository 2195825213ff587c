-- include: groups
-- Returns: how many groups are open, ready, emitting, abandoned and parked
local ready = redis.call('ZCOUNT', key('ready'), '-inf', now)
return {
  redis.call('HLEN', key('open')),
  ready,
  redis.call('ZCARD', key('ready')) - ready + redis.call('ZCARD', key('leased')),
  redis.call('ZCOUNT', key('leased'), '-inf', now),
  redis.call('ZCARD', key('parked')),
}
