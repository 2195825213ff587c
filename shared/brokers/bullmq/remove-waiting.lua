-- Deletes a job if it still waits. It searches from the end that is served first, where BullMQ's own removal would
-- go through the whole list.
-- KEYS: the waiting list, the prioritized set, the job, its logs
-- ARGV: the job's id
if redis.call('LREM', KEYS[1], -1, ARGV[1]) + redis.call('ZREM', KEYS[2], ARGV[1]) > 0 then
  redis.call('UNLINK', KEYS[3], KEYS[4])
end
