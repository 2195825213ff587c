-- Returns: for how many milliseconds the oldest open group has been open, or 0 if none is
local openedAt = redis.call('ZRANGE', key('opened'), 0, 0, 'WITHSCORES')[2]
return openedAt and math.max(0, now - openedAt) or 0
