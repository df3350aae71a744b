package workload

import (
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/redoubt-kv/redoubt/integration/internal/cluster"
)

const accounts = 5

// guarding moves money between the paths of a config store, under CFG.GUARD. An account
// with nothing in it is absent, and any may be overdrawn, so every listing sums to zero.
// Each transfer also writes a receipt.
type guarding struct {
	accountStore, receiptList string

	mu       sync.Mutex
	receipts map[string]Outcome
}

type account struct{ balance, revision int64 }

func newGuarding(tag string) *guarding {
	return &guarding{accountStore: tag + "accounts", receiptList: tag + "guard-receipts", receipts: map[string]Outcome{}}
}

func (w *guarding) Roles() []func(Client) { return []func(Client){func(c Client) { w.transfer(c) }} }

// audit reads the reply to CFG.LIST.
func audit(c Client, listing cluster.Reply) (all [accounts]account) {
	var sum int64
	for _, entry := range listing.Elems[1].Elems {
		all[entry.Elems[0].Int()] = account{entry.Elems[1].Int(), entry.Elems[2].Int()}
		sum += entry.Elems[1].Int()
	}
	if sum != 0 {
		c.Violated("guard: an update was lost: the balances sum to %d: %v", sum, listing)
	}
	return all
}

// transfer reports whether it is known to have been applied.
func (w *guarding) transfer(c Client) bool {
	listing := c.Do(cmd("CFG.LIST", w.accountStore))
	if listing.Outcome != Acked {
		return false
	}
	all := audit(c, listing.Reply)
	c.Sleep(pick(c, 0, 0, 300*time.Millisecond)) // for a rival to come between
	from := c.IntN(accounts)
	to, amount := (from+1+c.IntN(accounts-1))%accounts, pick[int64](c, 1, 2, all[from].balance)
	w.mu.Lock()
	receipt := fmt.Sprint(from, to, amount, len(w.receipts))
	w.receipts[receipt] = Open
	w.mu.Unlock()

	// A guard counts wherever it stands in the transaction.
	r := transact(c,
		w.guard(from, all[from]), w.add(from, all[from], -amount),
		w.add(to, all[to], amount), w.guard(to, all[to]),
		cmd("RPUSH", w.receiptList, receipt),
	)
	if r.Reply.Null {
		r.Outcome = Refused
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	w.receipts[receipt] = r.Outcome
	return r.Outcome == Acked
}

func (w *guarding) guard(number int, a account) []string {
	return cmd("CFG.GUARD", w.accountStore, fmt.Sprint(number), decimal(a.revision))
}

func (w *guarding) add(number int, a account, amount int64) []string {
	if a.balance+amount == 0 {
		return cmd("CFG.DEL", w.accountStore, fmt.Sprint(number))
	}
	return cmd("CFG.SET", w.accountStore, fmt.Sprint(number), decimal(a.balance+amount))
}

func (w *guarding) Check(c Client) {
	settle(c, "guard", func() error {
		if !w.transfer(c) {
			return errors.New("a transfer fails without any rival")
		}
		return nil
	})
	final := insist(c, "guard", func() Result {
		return transact(c, cmd("CFG.LIST", w.accountStore), cmd("LRANGE", w.receiptList, "0", "-1"))
	}).Elems
	if len(final) == 0 {
		return
	}
	var want [accounts]int64
	stored := map[string]int{}
	for _, receipt := range final[1].Strings() {
		var from, to, amount int64
		_, err := fmt.Sscan(receipt, &from, &to, &amount)
		if err != nil {
			c.Violated("guard: receipt %q: %v", receipt, err)
		}
		want[from], want[to] = want[from]-amount, want[to]+amount
		stored[receipt]++
	}
	for receipt, outcome := range w.receipts {
		if n := stored[receipt]; n > 1 || n == 1 && outcome == Refused || n == 0 && outcome == Acked {
			c.Violated("guard: the transfer %q was applied %d times, against what its client was told", receipt, n)
		}
	}
	for i, a := range audit(c, final[0]) {
		if a.balance != want[i] {
			c.Violated("guard: an update was lost: account %d holds %d, but its receipts sum to %d", i, a.balance, want[i])
		}
	}
}
