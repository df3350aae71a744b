package torture

import "slices"

// setPops adds members to a set and pops random ones. A replica that chose
// another member than the rest would hand one out twice.
type setPops struct {
	key     string
	members ledger
}

func (w *setPops) roles() []func(*client) {
	return []func(*client){
		func(c *client) {
			w.members.produce(c, c.depth(), func(member string) []string { return cmd("SADD", w.key, member) })
		},
		func(c *client) {
			for _, r := range c.pipeline(slices.Repeat([][]string{{"SPOP", w.key}}, c.width())...) {
				w.members.take(r)
			}
		},
	}
}

func (w *setPops) check(c *client) {
	w.members.find(c.insist("SMEMBERS", w.key).reply.Strings()...)
	w.members.balance(c, "set")
}
