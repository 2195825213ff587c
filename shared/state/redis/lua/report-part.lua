-- include: groups, batches
-- Records what became of one part. A closed batch sends it to its supplement.
-- ARGV: batch, index, rank (1 failed, 2 dropped, 3 arrived), record, extra or '', origin or '', the most open groups
-- Returns: 'added', 'closed', 'duplicate', 'too-many-batches', or 'unknown' to ask for the origin
local batch, index, rank, record, extra, origin = ARGV[1], ARGV[2], tonumber(ARGV[3]), ARGV[4], ARGV[5], ARGV[6]
local LISTS, FAILED = { 'failed', 'dropped', 'parts' }, 1
local state = key('batch', batch)

local size, reported = unpack(redis.call('HMGET', state, 'size', 'reported'))
if not reported then
  if origin == '' then return 'unknown' end
  if redis.call('HLEN', key('open')) >= tonumber(ARGV[7]) then return 'too-many-batches' end
  createBatch(batch, origin)
end
size, reported = tonumber(size), tonumber(reported) or 0

local before = 0
if extra ~= '' then
  if redis.call('SADD', key('extras', batch), index .. ':' .. extra) == 0 then return 'duplicate' end
else
  before = tonumber(redis.call('GETRANGE', key('ranks', batch), index, index):match('%d') or 0)
  if rank <= before then return 'duplicate' end
  local reach = redis.call('SETRANGE', key('ranks', batch), index, rank)
  if before == 0 then reported = redis.call('HINCRBY', state, 'reported', 1) end
  if rank == FAILED or before == FAILED then redis.call('HINCRBY', state, 'failed', rank == FAILED and 1 or -1) end
  -- An aborted split may have sent more than it last recorded.
  if size and reach > size then
    size = reach
    redis.call('HSET', state, 'size', size)
  end
end

local first = extra == '' and redis.call('HGET', key('open'), batch)
local id = first or redis.call('HGET', key('open'), supplementSlot(batch))
if not id then
  id = openGroup(supplementSlot(batch), batch)
  redis.call('HSET', key('group', id), 'supplementary', 1)
  for _, kind in ipairs({ 'batch', 'ranks', 'extras' }) do redis.call('PERSIST', key(kind, batch)) end
end

if before > 0 then redis.call('ZREMRANGEBYSCORE', key(LISTS[before], id), index, index) end
redis.call('ZADD', key(LISTS[rank], id), index, record)
if size or not first then noteProgress(id) end
return size == reported and closeIfWhole(batch) and 'closed' or 'added'
