-- include: groups, batches
-- Moves the idle clock, and ends the batches that are idle by it.
-- ARGV: idle, patience, longest step, backlog (1 or 0)
-- Returns: milliseconds until the next batch could be idle, or -1 if none can or there is a backlog
local idle, patience, longestStep, backlog = tonumber(ARGV[1]), tonumber(ARGV[2]), ARGV[3], ARGV[4] == '1'

backlog = backlog or redis.call('EXISTS', key('stalled')) == 1

local clock, atLastTick = idleTime()
-- Behind a backlog the clock crawls, so that `idle` takes `patience` to pass.
if backlog then clock = atLastTick + (clock - atLastTick) * idle / patience end
redis.call('HSET', key('state'), 'idleTime', clock, 'tickedAt', now, 'longestStep', longestStep)

for _, batch in ipairs(upTo(key('splitting'), now - patience, TICK_BUDGET)) do
  endSplit(batch, true)
end
for _, id in ipairs(upTo(key('due'), clock - idle, TICK_BUDGET)) do
  closeBatchGroup(id, 'idle')
end
return backlog and -1 or untilFirst(key('due'), clock - idle)
