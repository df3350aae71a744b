package torture

import "strconv"

// newCounters adds to a number, by amounts so spread that an open addition can
// hardly stand in for one that was lost or doubled.
func newCounters() workload {
	return &linear{name: "counter", read: get, write: func(c *client, key string) operation {
		amount := 1 + c.dice.IntN(1_000_000)
		return operation{[][]string{{"INCRBY", key, strconv.Itoa(amount)}}, func(state string) (string, string) {
			n, _ := strconv.Atoi(state) // 0 for a new key
			sum := strconv.Itoa(n + amount)
			return sum, sum
		}}
	}}
}
