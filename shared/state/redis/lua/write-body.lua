-- ARGV: draft, index, chunk, patience
redis.call('HSET', key('draft', ARGV[1]), ARGV[2], ARGV[3])
redis.call('PEXPIRE', key('draft', ARGV[1]), ARGV[4])
