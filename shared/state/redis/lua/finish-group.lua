-- include: groups, leases, batches, sequences
-- Deletes an emitted group, and starts the time for which its messages still count as seen.
-- ARGV: group, token, remember
-- Returns: 1, or 0 if the lease has passed on
local id, remember = ARGV[1], ARGV[3]
if not holds(id, ARGV[2]) then return 0 end
endLease(id)
if leaveSequence(id) then return redis.call('UNLINK', key('group', id)) end

local groupKey, isBatch = unpack(redis.call('HMGET', key('group', id), 'key', 'origin'))
if not isBatch then
  redis.call('ZADD', key('forget'), now + remember, id)
elseif redis.call('HEXISTS', key('open'), groupKey) + redis.call('HEXISTS', key('open'), supplementSlot(groupKey)) == 0 then
  for _, kind in ipairs({ 'batch', 'ranks', 'extras' }) do redis.call('PEXPIRE', key(kind, groupKey), remember) end
end
redis.call('UNLINK', key('group', id), key('parts', id), key('failed', id), key('dropped', id))
return 1
