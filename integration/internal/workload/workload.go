// Package workload holds the clients of leases, lock tokens, config guards, subscriptions
// and ONCE, and of what spans shards, with the checks of what they see. The fault harness
// and the simulation both run them. They need feature level 2.
//
// The checks hold under any faults: a command without an answer may take effect at any
// later time, or never. A workload's clients share its state, so what one began through
// its node another continues through a different one. No lock is held during a wait,
// which would stop the simulation's clock.
package workload

import (
	"errors"
	"math"
	"slices"
	"strconv"
	"time"

	"github.com/redoubt-kv/redoubt/integration/internal/cluster"
)

const (
	// Level is the feature level that the workloads need.
	Level = 2
	// blockMillis is how long a command waits. The simulation allows a command one second.
	blockMillis = "300"
	// lastingMillis is a time to live that outlasts any round.
	lastingMillis = "86400000"
	never         = time.Duration(math.MaxInt64)
)

// Outcome is what a client knows of a command.
type Outcome int

// The outcomes.
const (
	Refused Outcome = iota // it has had no effect, and will have none
	Open                   // it may take effect at any later time
	Acked
)

// Result is one command as its client saw it. Reply is the zero Reply unless it was Acked.
type Result struct {
	Outcome     Outcome
	Reply       cluster.Reply
	Sent, Ended time.Duration // by Client.Now; Ended only if it was Acked
}

// Client is a connection to one node, for one goroutine.
type Client interface {
	// Do sends commands in one write, and returns the result of the last. An error reply
	// is a violation, unless it is a refusal, leaves the command open, or passes IsAnswer.
	Do(commands ...[]string) Result
	// Pipeline is Do for commands that stand alone, and returns the result of each.
	Pipeline(commands ...[]string) []Result
	// Await runs wait, in which the node must answer a command on another connection in time.
	Await(command []string, wait func())
	// Dial returns another connection to the node, or nil if there is none to be had.
	Dial() *cluster.Conn
	// Now returns the time since the round began.
	Now() time.Duration
	// ClockSlack returns how far the cluster's clock may have gained on Now during a lease.
	ClockSlack() time.Duration
	Sleep(d time.Duration)
	// IntN returns a random number below n.
	IntN(n int) int
	// Eventually polls check until it returns nil, or returns its last error.
	Eventually(check func() error) error
	// Count adds one to the totals of what has been checked.
	Count(what string)
	Violated(format string, args ...any)
}

// A Workload is clients, and the check of what they saw.
type Workload interface {
	// Roles returns what clients do again and again. Each role has a client on every node.
	Roles() []func(Client)
	// Check runs alone, once the cluster is healed and the clients have stopped.
	Check(c Client)
}

// Coordination returns a new one of each workload that stays within a slot, by name.
// Every violation begins with that name.
func Coordination(l Layout) map[string]Workload {
	all := map[string]Workload{}
	for name, at := range map[string]func(tag string) Workload{
		"lease":     func(tag string) Workload { return &leasing{leaseSpace: leaseSpaceAt(tag)} },
		"token":     func(tag string) Workload { return newFencing(tag) },
		"guard":     func(tag string) Workload { return newGuarding(tag) },
		"subscribe": func(tag string) Workload { return &subscribing{feed: tag + "feed"} },
		"once":      func(tag string) Workload { return &repeating{tag: tag, list: tag + "once-list"} },
	} {
		all[name] = l.spread(name, at)
	}
	return all
}

// AcrossShards is Coordination for the workloads that span shards. An unsharded cluster has
// none. The order workload also takes backups, whose violations begin with "backup".
func AcrossShards(l Layout) map[string]Workload {
	if l.Shards() == 0 {
		return nil
	}
	return map[string]Workload{"order": &ordering{layout: l}, "flush": &flushing{layout: l}, "publish": publishing{l}}
}

// IsAnswer reports whether r is an error that a workload expects, and judges itself.
func IsAnswer(r cluster.Reply) bool { return r.Is("NOLEASE") }

func cmd(args ...string) []string { return args }

func decimal(n int64) string { return strconv.FormatInt(n, 10) }

func pick[T any](c Client, options ...T) T { return options[c.IntN(len(options))] }

// shuffled puts items in a random order, and returns them.
func shuffled[T any](c Client, items []T) []T {
	for i := range items {
		j := c.IntN(i + 1)
		items[i], items[j] = items[j], items[i]
	}
	return items
}

// transact runs commands between MULTI and EXEC. One that a guard has stopped is Acked, with a null.
func transact(c Client, commands ...[]string) Result {
	return c.Do(slices.Concat([][]string{{"MULTI"}}, commands, [][]string{{"EXEC"}})...)
}

// settle reports a violation unless check comes to return nil.
func settle(c Client, workload string, check func() error) {
	err := c.Eventually(check)
	if err != nil {
		c.Violated("%s: %v", workload, err)
	}
}

// insist repeats a step that is safe to repeat until it is answered, and returns the reply.
func insist(c Client, workload string, step func() Result) (reply cluster.Reply) {
	settle(c, workload, func() error {
		r := step()
		if r.Outcome != Acked {
			return errors.New("the healed cluster does not answer")
		}
		reply = r.Reply
		return nil
	})
	return reply
}

// field returns the value of that name in a map.
func field(r cluster.Reply, name string) cluster.Reply {
	for i := 0; i+1 < len(r.Elems); i += 2 {
		if r.Elems[i].Text == name {
			return r.Elems[i+1]
		}
	}
	return cluster.Reply{}
}
