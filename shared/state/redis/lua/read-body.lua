-- ARGV: a chunk's index, or 'label'
return redis.call('HGET', key('body'), ARGV[1])
