-- include: groups, leases, batches, sequences, desk
-- Ends an open group now.
-- ARGV: group
-- Returns: 'closed', or 0 if it is not open
local id = ARGV[1]
if isSequence(id) then return releaseNext(id, true) and 'closed' or 0 end
if stateOf(id) ~= 'open' then return 0 end

local groupKey, slot = unpack(redis.call('HMGET', key('group', id), 'key', 'slot'))
if redis.call('EXISTS', key('batch', groupKey)) == 0 then
  closeGroup(id, 'force')
  return 'closed'
end
if slot == groupKey then endSplit(groupKey, true) end
if stateOf(id) == 'open' then closeBatchGroup(id, 'force') end
return 'closed'
