-- include: groups, sequences
-- Skips the gaps that have been waited for long enough.
-- Returns: milliseconds until there is more to do, or -1 if nothing is due
for _, sequenceKey in ipairs(upTo(key('due'), now, TICK_BUDGET)) do releaseNext(sequenceKey) end
return untilFirst(key('due'), now)
