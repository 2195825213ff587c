-- Closes a script whose calls are shared, and whose own text is the function `once`.
-- ARGV: how many calls, then the arguments of each
-- Returns: a reply for each
local calls = tonumber(ARGV[1])
local width, replies = (#ARGV - 1) / calls, {}
for call = 1, calls do
  replies[call] = once({ unpack(ARGV, 2 + (call - 1) * width, 1 + call * width) })
end
return replies
