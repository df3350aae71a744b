package torture

// newRegisters overwrites and swaps a string. No value is written twice.
func newRegisters() workload {
	return &linear{name: "register", read: get, write: func(c *client, key string) operation {
		value := c.unique()
		if c.dice.IntN(2) == 0 {
			return operation{[][]string{{"SET", key, value}}, func(string) (string, string) { return value, "OK" }}
		}
		return operation{[][]string{{"SET", key, value, "GET"}}, func(old string) (string, string) { return value, orNil(old) }}
	}}
}
