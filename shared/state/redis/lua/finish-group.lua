-- include: groups, leases, batches, sequences, deleting
-- Deletes an emitted group.
-- ARGV: group, token, remember
-- Returns: 1, or 0 if the lease has passed on
local id, remember = ARGV[1], ARGV[3]
if not holds(id, ARGV[2]) then return 0 end
endLease(id)
if leaveSequence(id) then return redis.call('UNLINK', key('group', id)) end
deleteGroup(id, remember)
return 1
