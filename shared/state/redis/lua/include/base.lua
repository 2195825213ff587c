-- Opens every script. KEYS[1] is the prefix of one step's keys; its hash tag puts them all
-- in one cluster slot. docs/stored-formats.md lists the keys.
local function key(kind, id)
  return id and KEYS[1] .. kind .. ':' .. id or KEYS[1] .. kind
end

-- A later format sets this when it takes the step's state over, which shuts out the workers that would misread it.
local format = redis.call('GET', key('format'))
if format and format ~= '1' then return redis.error_reply('NEWERFORMAT ' .. format) end

local time = redis.call('TIME')
local now = time[1] * 1000 + math.floor(time[2] / 1000)

-- Lua would write a large number with an exponent.
local function digits(number)
  return string.format('%.0f', number)
end

local function upTo(set, score, most)
  return redis.call('ZRANGEBYSCORE', set, '-inf', score, 'LIMIT', 0, most)
end

-- Milliseconds from `score` to the set's lowest, or -1 if it is empty.
local function untilFirst(set, score)
  local first = redis.call('ZRANGE', set, 0, 0, 'WITHSCORES')[2]
  return first and math.max(0, math.ceil(first - score)) or -1
end
