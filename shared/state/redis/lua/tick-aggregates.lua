-- include: groups
-- Ends the groups whose deadline has passed, and forgets ids that have been remembered for long enough.
-- Returns: milliseconds until there is more to do, or -1 if nothing is due
for _, id in ipairs(upTo(key('due'), now, TICK_BUDGET)) do
  closeGroup(id, redis.call('HGET', key('group', id), 'dueBy'))
end

local idsLeft = 2000
for _, id in ipairs(upTo(key('forget'), now, TICK_BUDGET)) do
  local ids = redis.call('LPOP', key('ids', id), idsLeft) or {}
  if #ids > 0 then redis.call('SREM', key('seen'), unpack(ids)) end
  idsLeft = idsLeft - #ids
  if idsLeft == 0 then return 0 end
  redis.call('ZREM', key('forget'), id)
end

return untilFirst(key('forget'), now) == 0 and 0 or untilFirst(key('due'), now)
