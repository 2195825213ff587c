-- ARGV: remember
if redis.call('PTTL', key('body')) > tonumber(ARGV[1]) then redis.call('PEXPIRE', key('body'), ARGV[1]) end
