-- Returns: the texts, oldest first
return redis.call('LRANGE', key('recent'), 0, -1)
