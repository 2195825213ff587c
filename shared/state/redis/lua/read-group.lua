-- include: groups, leases
-- ARGV: group, token, list, first position, how many at most, the bytes after which no more are read
-- Returns: the records, or 0 if the lease has passed on
if not holds(ARGV[1], ARGV[2]) then return 0 end
local records = key(ARGV[3], ARGV[1])
local command = isList(records) and 'LRANGE' or 'ZRANGE'
local first, most, room = tonumber(ARGV[4]), tonumber(ARGV[5]), tonumber(ARGV[6])

-- Their size shows only once they are read, so it reads few at a time, and fewest at first.
local page = {}
while #page < most and room > 0 do
  local from, count = first + #page, math.min(#page + 1, 32, most - #page)
  local more = redis.call(command, records, from, from + count - 1)
  for _, record in ipairs(more) do
    table.insert(page, record)
    room = room - #record
  end
  if #more < count then break end
end
return page
