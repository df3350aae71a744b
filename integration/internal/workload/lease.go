package workload

import (
	"fmt"
	"slices"
	"strings"
	"sync"
	"time"
)

const (
	// keptLeases are renewed at a time.
	keptLeases = 4
	// recentLeases is how many of the newest are looked at, whether they are over or not.
	recentLeases = 10
	// holdings is how many things a lease is given: a key, a lock and two paths.
	holdings = 4
)

// leaseSpace is the keys of one copy of the workload.
type leaseSpace struct {
	// prefix begins every key but the registry. They must all be gone in the end.
	prefix   string
	registry string
	// turnLock is the lock for which all leases contend.
	turnLock string
}

func leaseSpaceAt(tag string) leaseSpace {
	return leaseSpace{prefix: tag + "lease-", registry: tag + "registry", turnLock: tag + "lease-turn"}
}

// leasing grants leases and ties things to them. It renews each for a while through
// any node, and then revokes or abandons it.
type leasing struct {
	leaseSpace

	mu     sync.Mutex
	names  int
	recent []*lease
	kept   []*lease
}

// lease is what the clients know of one.
type lease struct {
	leaseSpace
	key, id string
	ttl     time.Duration

	mu sync.Mutex
	// renewed is when the last renewal that succeeded was sent.
	renewed time.Duration
	// By when it was known to hold everything, when it was first asked to end,
	// and by when it was known to be over. Each is never until then.
	filled, revoked, over time.Duration
}

func (w *leasing) Roles() []func(Client) { return []func(Client){w.holder, w.inspector, w.waiter} }

func (w *leasing) newName() string {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.names++
	return fmt.Sprint(w.prefix, w.names)
}

// choose returns one of a list of w's, and its length.
func (w *leasing) choose(c Client, list *[]*lease) (*lease, int) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if len(*list) == 0 {
		return nil, 0
	}
	return pick(c, *list...), len(*list)
}

func (w *leasing) abandon(l *lease) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.kept = slices.DeleteFunc(w.kept, func(other *lease) bool { return other == l })
}

func (w *leasing) holder(c Client) {
	l, kept := w.choose(c, &w.kept)
	if kept < keptLeases && c.IntN(keptLeases) >= kept {
		w.grant(c)
		return
	}
	switch c.IntN(12) {
	case 0:
		w.abandon(l)
	case 1:
		w.abandon(l)
		l.revoke(c)
	case 2: // perhaps one that is long over
		l, _ = w.choose(c, &w.recent)
		fallthrough
	default:
		if !l.renew(c) {
			w.abandon(l)
		}
	}
}

func (w *leasing) grant(c Client) {
	l := &lease{leaseSpace: w.leaseSpace, key: w.newName(), ttl: pick(c, 250*time.Millisecond, time.Second, 3*time.Second), filled: never, revoked: never, over: never}
	r := c.Do(cmd("LEASE.GRANT", l.key, decimal(l.ttl.Milliseconds())))
	if r.Outcome != Acked {
		return
	}
	l.id, l.renewed = r.Reply.Text, r.Sent
	w.mu.Lock()
	w.kept, w.recent = append(w.kept, l), append(w.recent[max(0, len(w.recent)+1-recentLeases):], l)
	w.mu.Unlock()
	l.fill(c)
}

func (w *leasing) inspector(c Client) {
	l, _ := w.choose(c, &w.recent)
	if l != nil {
		l.inspect(c)
	}
}

// waiter stands in line under a lease that may end meanwhile. Only the lease's
// end frees the lock of a waiter that got no answer, or that does not release it.
func (w *leasing) waiter(c Client) {
	l, _ := w.choose(c, &w.recent)
	if l == nil {
		return
	}
	owner := l.key + "/" + w.newName()
	r := c.Do(cmd("LOCK.ACQUIRE", l.turnLock, owner, "0", "WAIT", blockMillis, "LEASE", l.key, l.id))
	if r.Outcome != Acked || r.Reply.Null {
		return
	}
	granted := !r.Reply.Is("NOLEASE")
	l.saw(c, r, granted)
	if granted {
		l.inspect(c)
	}
	if granted && c.IntN(3) != 0 {
		c.Do(cmd("LOCK.RELEASE", l.turnLock, owner, "TOKEN", r.Reply.Text))
	}
}

func (w *leasing) Check(c Client) {
	settle(c, "lease", func() error {
		keys, paths := c.Do(cmd("KEYS", w.prefix+"*")), c.Do(cmd("CFG.LIST", w.registry))
		if keys.Outcome != Acked || paths.Outcome != Acked || len(keys.Reply.Elems)+len(paths.Reply.Elems[1].Elems) > 0 {
			return fmt.Errorf("nothing is renewed, yet this does not end: %.100s %.100s", keys.Reply, paths.Reply)
		}
		return nil
	})
	for _, l := range w.recent {
		insist(c, "lease", func() Result { return l.inspect(c) })
	}
}

// fill ties everything to l in one step, which LEASE.BIND guards.
func (l *lease) fill(c Client) {
	r := transact(c,
		cmd("SET", l.key+"-bound", "x"),
		cmd("LEASE.BIND", l.key, l.id, l.key+"-bound"),
		cmd("LOCK.ACQUIRE", l.key+"-lock", "holder", "0", "LEASE", l.key, l.id),
		cmd("CFG.SET", l.registry, l.key+"/a", "x", "LEASE", l.key, l.id),
		cmd("CFG.SET", l.registry, l.key+"/b", "x", "LEASE", l.key, l.id),
	)
	if r.Outcome != Acked {
		return
	}
	if !r.Reply.Null {
		l.mu.Lock()
		l.filled = r.Ended
		l.mu.Unlock()
	}
	l.saw(c, r, !r.Reply.Null)
}

// renew reports whether l may still live.
func (l *lease) renew(c Client) bool {
	r := c.Do(cmd("LEASE.RENEW", l.key, l.id))
	if r.Outcome != Acked {
		return true
	}
	lives := r.Reply.Int() == 1
	if lives {
		l.mu.Lock()
		l.renewed = max(l.renewed, r.Sent)
		l.mu.Unlock()
	}
	l.saw(c, r, lives)
	return lives
}

func (l *lease) revoke(c Client) {
	l.mu.Lock()
	l.revoked = min(l.revoked, c.Now())
	l.mu.Unlock()
	r := c.Do(cmd("LEASE.REVOKE", l.key, l.id))
	if r.Outcome != Acked {
		return
	}
	if r.Reply.Int() == 1 {
		l.saw(c, r, true)
	}
	l.saw(c, r, false)
}

// inspect reads l and all that it may hold, in one step.
func (l *lease) inspect(c Client) Result {
	r := transact(c,
		cmd("LEASE.INFO", l.key),
		cmd("EXISTS", l.key+"-bound", l.key+"-lock"),
		cmd("CFG.LIST", l.registry, "PREFIX", l.key+"/"),
		cmd("LOCK.OBSERVE", l.turnLock, "0"),
	)
	if r.Outcome != Acked {
		return r
	}
	info, turn := r.Reply.Elems[0], r.Reply.Elems[3]
	lives := !info.Null
	held := int(r.Reply.Elems[1].Int()) + len(r.Reply.Elems[2].Elems[1].Elems)
	listed := len(field(info, "keys").Elems) + len(field(info, "locks").Elems) + len(field(info, "paths").Elems)
	turns := 0
	if !turn.Null && strings.HasPrefix(turn.Elems[0].Text, l.key+"/") {
		turns = 1
	}
	l.mu.Lock()
	filled := l.filled < r.Sent
	l.mu.Unlock()
	switch {
	case !lives && turns > 0:
		c.Violated("lease: %s is over, and its waiter has the lock: %v", l.key, turn)
	case held != 0 && (held != holdings || !lives), held == 0 && lives && filled:
		c.Violated("lease: %s is seen in part: %v", l.key, r.Reply)
	case lives && (listed != held+turns || field(info, "id").Text != l.id || field(info, "remaining").Int() > l.ttl.Milliseconds()):
		c.Violated("lease: LEASE.INFO is wrong about %s, which has the ID %s and holds %d things: %v", l.key, l.id, held+turns, info)
	}
	l.saw(c, r, lives)
	return r
}

// saw notes that a command found l alive or over, and holds that against all else that is known.
func (l *lease) saw(c Client, r Result, alive bool) {
	slack := c.ClockSlack()
	l.mu.Lock()
	defer l.mu.Unlock()
	if !alive {
		l.over = min(l.over, r.Ended)
	}
	switch {
	case alive && r.Sent > l.over:
		c.Violated("lease: %s was over at %v, and was back at %v", l.key, l.over, r.Sent)
	case l.over < min(l.revoked, l.renewed+l.ttl-slack):
		c.Violated("lease: %s ended early: renewed at %v for %v, and over at %v", l.key, l.renewed, l.ttl, l.over)
	}
}
