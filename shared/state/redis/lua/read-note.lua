-- ARGV: key
return redis.call('GET', key('note', ARGV[1]))
