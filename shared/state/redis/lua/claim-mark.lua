-- Takes a key that is neither done nor held.
-- ARGV: key, token, message id, lease
-- Returns: 'claimed', 'busy', 'repeat' or 'duplicate'
local mark, held = key('mark', ARGV[1]), 'held:' .. ARGV[2]
local state = redis.call('GET', mark)
if not state or state == held then
  redis.call('SET', mark, held, 'PX', ARGV[4])
  return 'claimed'
end
if state:sub(1, 5) == 'held:' then return 'busy' end
return state == 'done:' .. ARGV[3] and 'repeat' or 'duplicate'
