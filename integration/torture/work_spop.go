package torture

// setPops adds members to a set and pops random ones. A replica that chose
// another member than the rest would hand one out twice.
type setPops struct{ members ledger }

func (w *setPops) roles() []func(*client) {
	return []func(*client){
		func(c *client) {
			w.members.produce(c, func(member string) []string { return cmd("SADD", "set", member) })
		},
		func(c *client) { w.members.take(c.do("SPOP", "set")) },
	}
}

func (w *setPops) check(c *client) {
	w.members.find(c.insist("SMEMBERS", "set").reply.Strings()...)
	w.members.balance(c, "set")
}
