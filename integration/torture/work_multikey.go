package torture

import "fmt"

// newMultiKeys writes one value to three keys of one slot, by MSET or in a transaction. No
// read may find them different.
func newMultiKeys() workload {
	return &linear{
		name: "multi-key",
		write: func(c *client, key string) operation {
			key, v := "{"+key+"}", c.unique()
			if c.dice.IntN(2) == 0 {
				return operation{[][]string{{"MSET", key + "a", v, key + "b", v, key + "c", v}}, func(string) (string, string) { return v, "OK" }}
			}
			return operation{
				[][]string{{"SET", key + "a", v}, {"GETSET", key + "b", v}, {"SET", key + "c", v}},
				func(old string) (string, string) { return v, "[OK " + orNil(old) + " OK]" },
			}
		},
		read: func(key string) operation {
			key = "{" + key + "}"
			return reads(func(state string) string { return fmt.Sprintf("[%s %[1]s %[1]s]", orNil(state)) }, "MGET", key+"a", key+"b", key+"c")
		},
	}
}
