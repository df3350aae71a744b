package torture

// queue feeds blocked consumers. An open BLPOP may have taken an element with it.
// BLMOVE has no such excuse, since what it takes stays in another list.
type queue struct {
	key, moved string

	jobs  ledger
	moves ledger // what BLMOVE replied
}

func (w *queue) roles() []func(*client) {
	return []func(*client){
		w.producer,
		func(c *client) { w.jobs.take(c.do("BLPOP", w.key, "0.5")) },
		func(c *client) { w.moves.take(c.do("BLMOVE", w.key, w.moved, "LEFT", "RIGHT", "0.5")) },
	}
}

// producer is slower than the consumers, so that they do block.
func (w *queue) producer(c *client) {
	if c.dice.IntN(2) == 0 {
		w.jobs.produce(c, c.burst(), func(job string) []string { return cmd("RPUSH", w.key, job) })
	}
}

func (w *queue) check(c *client) {
	// One script reads both lists, as a waiter of a dead node may still move a job.
	lists := c.insist("EVAL_RO", "return {redis.call('LRANGE', KEYS[1], 0, -1), redis.call('LRANGE', KEYS[2], 0, -1)}", "2", w.key, w.moved).reply.Elems
	if len(lists) != 2 {
		return // insist has reported it
	}
	w.jobs.find(append(lists[0].Strings(), lists[1].Strings()...)...)
	w.jobs.balance(c, "queue")
	for _, job := range lists[1].Strings() {
		w.moves.add(job, acked)
	}
	w.moves.balance(c, "replies of BLMOVE")
}
