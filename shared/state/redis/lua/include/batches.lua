local function supplementSlot(batch)
  return batch .. '+'
end

-- The idle clock, which tick-batches moves. Also returns its reading at the last tick.
local function idleTime()
  local clock = redis.call('HMGET', key('state'), 'idleTime', 'tickedAt', 'longestStep')
  if not clock[1] then return 0, 0 end
  return clock[1] + math.max(0, math.min(now - clock[2], tonumber(clock[3]))), tonumber(clock[1])
end

-- Time stands still in a script, so once for a group is enough.
local noted = {}
local function noteProgress(id)
  if noted[id] then return end
  noted[id] = true
  redis.call('ZADD', key('due'), (idleTime()), id)
end

-- The group gets its own copy of what the batch knows now, since late parts go on changing the batch.
local function closeBatchGroup(id, completedBy)
  local batch, slot = unpack(redis.call('HMGET', key('group', id), 'key', 'slot'))
  local origin, size, reported, aborted =
    unpack(redis.call('HMGET', key('batch', batch), 'origin', 'size', 'reported', 'aborted'))
  redis.call('HSET', key('group', id), 'origin', origin)
  if size and tonumber(reported) < tonumber(size) then
    redis.call('HSET', key('group', id), 'size', size, 'ranks', redis.call('GET', key('ranks', batch)) or '')
  end
  closeGroup(id, aborted and slot == batch and 'aborted' or completedBy)
end

local function closeIfWhole(batch)
  local size, reported, failed = unpack(redis.call('HMGET', key('batch', batch), 'size', 'reported', 'failed'))
  if size ~= reported then return false end
  local first, supplement = unpack(redis.call('HMGET', key('open'), batch, supplementSlot(batch)))
  if first then closeBatchGroup(first, 'batch') end
  -- A supplement waits for the parts that failed before it was opened.
  local mended = supplement and redis.call('ZCARD', key('failed', supplement)) == tonumber(failed)
  if mended then closeBatchGroup(supplement, 'batch') end
  return first or mended
end

local function isSplitting(batch)
  return redis.call('HEXISTS', key('batch', batch), 'owner') == 1
end

-- From here on the batch has a size, and can be whole or idle.
local function endSplit(batch, aborted)
  redis.call('ZREM', key('splitting'), batch)
  local owner, splitUpTo = unpack(redis.call('HMGET', key('batch', batch), 'owner', 'splitUpTo'))
  if not owner then return false end
  redis.call('SREM', key('owner', owner), batch)
  redis.call('HDEL', key('batch', batch), 'owner')
  redis.call('HSET', key('batch', batch), 'size', math.max(splitUpTo, redis.call('STRLEN', key('ranks', batch))))
  if aborted then redis.call('HSET', key('batch', batch), 'aborted', 1) end
  local first = redis.call('HGET', key('open'), batch)
  if first then noteProgress(first) end
  return closeIfWhole(batch)
end

local function createBatch(batch, origin)
  redis.call('HSET', key('batch', batch), 'origin', origin, 'reported', 0, 'failed', 0, 'splitUpTo', 0)
end
