-- ARGV: key
redis.call('DEL', key('note', ARGV[1]))
