package torture

import (
	"fmt"
	"strconv"
)

const accounts = 5

// bank moves money between accounts under WATCH. They start at zero and may be
// overdrawn, so every read sums to zero. Each transfer also writes a receipt.
type bank struct {
	tag      string
	receipts ledger
}

func (w *bank) account(i int) string { return w.tag + "account-" + strconv.Itoa(i) }

func (w *bank) readAccounts() []string {
	args := cmd("MGET")
	for i := range accounts {
		args = append(args, w.account(i))
	}
	return args
}

func (w *bank) roles() []func(*client) { return []func(*client){w.teller, w.auditor} }

func (w *bank) teller(c *client) {
	from := c.dice.IntN(accounts)
	to, amount := (from+1+c.dice.IntN(accounts-1))%accounts, 1+c.dice.Int64N(100)
	seen := c.pipeline(cmd("WATCH", w.account(from), w.account(to)), cmd("MGET", w.account(from), w.account(to)))
	if seen[0].outcome != acked || seen[1].outcome != acked || len(seen[1].reply.Elems) != 2 {
		c.hangUp() // and so drop the watches
		return
	}
	balances, receipt := seen[1].reply.Elems, fmt.Sprint(from, to, amount, " ", c.unique())
	r := c.transact(
		cmd("SET", w.account(from), fmt.Sprint(balances[0].Int()-amount)),
		cmd("SET", w.account(to), fmt.Sprint(balances[1].Int()+amount)),
		cmd("RPUSH", w.tag+"receipts", receipt),
	)
	if r.outcome == acked && r.reply.Null {
		r.outcome = refused
	}
	w.receipts.add(receipt, r.outcome)
}

func (w *bank) auditor(c *client) {
	c.readOnly = c.id%2 == 0
	balances, total := c.do(w.readAccounts()...).reply, int64(0)
	for _, balance := range balances.Elems {
		total += balance.Int()
	}
	if total != 0 {
		c.violated("bank: %s read balances that sum to %d: %v", c.node.Name, total, balances)
	}
}

func (w *bank) check(c *client) {
	var want [accounts]int64
	for _, receipt := range c.insist("LRANGE", w.tag+"receipts", "0", "-1").reply.Strings() {
		var from, to, amount int64
		if _, err := fmt.Sscan(receipt, &from, &to, &amount); err != nil {
			c.violated("bank: receipt %q: %v", receipt, err)
		}
		want[from], want[to] = want[from]-amount, want[to]+amount
		w.receipts.find(receipt)
	}
	if len(w.receipts.found) == 0 {
		c.violated("too few commands of the bank workload succeeded: no transfer did")
	}
	w.receipts.balance(c, "bank")
	for i, balance := range c.insist(w.readAccounts()...).reply.Elems {
		if balance.Int() != want[i] {
			c.violated("bank: %s holds %v, but its receipts sum to %d", w.account(i), balance, want[i])
		}
	}
}
