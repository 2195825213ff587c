-- include: groups, leases, batches, sequences, desk, deleting
-- ARGV: group, the state that it must be in, remember
-- Returns: 1, or 0 if it is in another
local id = ARGV[1]
if stateOf(id) ~= ARGV[2] then return 0 end
if isSequence(id) then
  redis.call('UNLINK', key('waiting', id))
  releaseNext(id)
  return 1
end

if ARGV[2] == 'open' then
  local groupKey, slot = unpack(redis.call('HMGET', key('group', id), 'key', 'slot'))
  leaveOpen(id)
  local origin = redis.call('HGET', key('batch', groupKey), 'origin')
  if origin then redis.call('HSET', key('group', id), 'origin', origin) end
  if origin and slot == groupKey then endSplit(groupKey, true) end
end
redis.call('ZREM', key('parked'), id)
deleteGroup(id, ARGV[3])
return 1
