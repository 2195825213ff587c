-- include: groups, batches
-- Aborts the unfinished splits of a unit of work that has been given up.
-- ARGV: owner
for _, batch in ipairs(redis.call('SMEMBERS', key('owner', ARGV[1]))) do
  endSplit(batch, true)
end
return redis.call('DEL', key('owner', ARGV[1]))
