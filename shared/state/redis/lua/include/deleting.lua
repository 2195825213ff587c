-- Starts the time for which the group's messages still count as seen.
local function deleteGroup(id, remember)
  local groupKey, isBatch = unpack(redis.call('HMGET', key('group', id), 'key', 'origin'))
  if not isBatch then
    redis.call('ZADD', key('forget'), now + remember, id)
  elseif redis.call('HEXISTS', key('open'), groupKey) + redis.call('HEXISTS', key('open'), supplementSlot(groupKey)) == 0 then
    for _, kind in ipairs({ 'batch', 'ranks', 'extras' }) do redis.call('PEXPIRE', key(kind, groupKey), remember) end
  end
  redis.call('UNLINK', key('group', id), key('parts', id), key('failed', id), key('dropped', id))
end
