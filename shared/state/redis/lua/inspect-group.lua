-- include: groups, leases, sequences, desk
-- ARGV: group, how many records of each list
-- Returns: its summary, parts, failed parts and missing indexes; or 0
local id, most = ARGV[1], tonumber(ARGV[2])
local state = stateOf(id)
if not state then return 0 end

local function firstOf(records)
  return redis.call(isList(records) and 'LRANGE' or 'ZRANGE', records, 0, most - 1)
end

if isSequence(id) then
  local waiting = firstOf(key('waiting', id))
  for at, member in ipairs(waiting) do waiting[at] = member:sub(RECORD_START) end
  return { summarise(id), waiting, {}, {} }
end

local groupKey, size, ranks = unpack(redis.call('HMGET', key('group', id), 'key', 'size', 'ranks'))
if state == 'open' then
  size, ranks = redis.call('HGET', key('batch', groupKey), 'size'), redis.call('GET', key('ranks', groupKey))
end
local missing, from = {}, 1
size, ranks = tonumber(size) or 0, ranks or ''
while #missing < most do
  local at = ranks:find('\0', from, true) or math.max(from, #ranks + 1)
  if at > size then break end
  table.insert(missing, at - 1)
  from = at + 1
end
return { summarise(id), firstOf(key('parts', id)), firstOf(key('failed', id)), missing }
