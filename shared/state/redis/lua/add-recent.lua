-- ARGV: text, how many to keep, for how long
redis.call('LREM', key('recent'), 0, ARGV[1])
redis.call('RPUSH', key('recent'), ARGV[1])
redis.call('LTRIM', key('recent'), -ARGV[2], -1)
redis.call('PEXPIRE', key('recent'), ARGV[3])
