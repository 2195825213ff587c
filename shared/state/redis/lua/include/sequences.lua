-- A waiting message is scored by its position. Its member is its time of arrival, its id and its record.
local RECORD_START = 13 + 32 + 1

-- Makes the key's first message a finished group if its turn has come. Only one of a key is out at a time.
local function releaseNext(sequenceKey, skipGap)
  local sequence, waiting = key('sequence', sequenceKey), key('waiting', sequenceKey)
  local busy, expected, gap, capacity, remember =
    unpack(redis.call('HMGET', sequence, 'busy', 'next', 'gap', 'capacity', 'remember'))
  redis.call('ZREM', key('due'), sequenceKey)
  if busy then return false end

  local member, position = unpack(redis.call('ZRANGE', waiting, 0, 0, 'WITHSCORES'))
  if not member then
    redis.call('HDEL', key('open'), sequenceKey)
    redis.call('ZREM', key('opened'), sequenceKey)
    redis.call('PEXPIRE', sequence, remember)
    return false
  end
  redis.call('ZADD', key('opened'), member:sub(1, 13), sequenceKey)
  position, expected = tonumber(position), tonumber(expected)
  local why = position == expected and 'sequence' or expected and position < expected and 'late' or 'gap'
  local dueAt = member:sub(1, 13) + gap
  if why == 'gap' and not skipGap and dueAt > now and redis.call('ZCARD', waiting) < tonumber(capacity) then
    redis.call('ZADD', key('due'), dueAt, sequenceKey)
    return false
  end

  local id = newGroupId()
  redis.call('ZREM', waiting, member)
  redis.call('HSET', sequence, 'busy', id, 'next', digits(why == 'late' and expected or position + 1))
  redis.call('HSET', key('group', id), 'key', sequenceKey, 'origin', member:sub(RECORD_START), 'inSequence', 1)
  makeReady(id, why)
  return true
end

-- Lets the message after this one out. False if the group is not of a sequence.
local function leaveSequence(id)
  local sequenceKey, inSequence = unpack(redis.call('HMGET', key('group', id), 'key', 'inSequence'))
  if not inSequence then return false end
  redis.call('HDEL', key('sequence', sequenceKey), 'busy')
  releaseNext(sequenceKey)
  return true
end
