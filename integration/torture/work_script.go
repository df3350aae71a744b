package torture

import (
	"fmt"
	"strconv"
	"strings"
)

// The script also stores a random number and the time, which only the digests
// check: every replica must come to the same ones.
const swapScript = `
local old = redis.call('HGET', KEYS[1], 'value')
redis.call('HSET', KEYS[1], 'value', ARGV[1], 'noise', math.random(1e9) .. ' ' .. redis.call('TIME')[2])
return {old, redis.call('HINCRBY', KEYS[1], 'swaps', 1)}`

// newScripts swaps a value and counts the swaps in one script. The state is the
// value and the count.
func newScripts() workload {
	return &linear{
		name: "script",
		write: func(c *client, key string) operation {
			value := c.unique()
			return operation{[][]string{{"EVAL", swapScript, "1", key, value}}, func(state string) (string, string) {
				old, count, _ := strings.Cut(state, " ")
				swaps, _ := strconv.Atoi(count) // 0 for a new key
				return fmt.Sprint(value, " ", swaps+1), fmt.Sprintf("[%s %d]", orNil(old), swaps+1)
			}}
		},
		read: func(key string) operation {
			return reads(func(state string) string {
				value, count, _ := strings.Cut(state, " ")
				return fmt.Sprintf("[%s %s]", orNil(value), orNil(count))
			}, "EVAL_RO", "return redis.call('HMGET', KEYS[1], 'value', 'swaps')", "1", key)
		},
	}
}
