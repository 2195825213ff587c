-- ARGV of each script begins: token, lease, grace
local schedule, token = key('schedule'), ARGV[1]

local function holdsTick()
  return redis.call('HGET', schedule, 'token') == token
end

-- `dueAt` is when the tick may next be claimed: its time, the end of a retry's wait, or the end of its lease.
local function keepSchedule()
  local dueAt = tonumber(redis.call('HGET', schedule, 'dueAt')) or now
  redis.call('PEXPIREAT', schedule, digits(math.max(dueAt, now) + ARGV[3]))
end
