-- ARGV: key, text, how long to keep it
redis.call('SET', key('note', ARGV[1]), ARGV[2], 'PX', ARGV[3])
