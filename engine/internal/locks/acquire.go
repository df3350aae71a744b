package locks

import (
	"github.com/redoubt-kv/redoubt/engine/internal/argv"
	"github.com/redoubt-kv/redoubt/engine/internal/core"
	"github.com/redoubt-kv/redoubt/engine/internal/cost"
	"github.com/redoubt-kv/redoubt/engine/internal/keyword"
	"github.com/redoubt-kv/redoubt/engine/internal/leasetable"
)

const errOtherMode core.Error = "ERR the owner holds this lock in another mode"

var errLongValue = core.Errorf("the value is over the limit of %d bytes", maxValueBytes)

// request is the arguments of LOCK.ACQUIRE.
type request struct {
	key, owner, value        []byte
	mode                     mode
	lease                    leasetable.Ref
	deadline, waitUntil      int64
	waits, hasMode, hasValue bool
	hasLease                 bool
}

func parseRequest(c *core.Ctx, args [][]byte) (r request, err error) {
	r = request{key: args[1], owner: args[2], mode: exclusive}
	var errNoLifetime error // stands unless there is a lease
	r.deadline, err = c.Lifetime(args[3])
	if string(args[3]) == "0" {
		r.deadline, errNoLifetime, err = never, err, nil
	}
	for i := 4; i < len(args) && err == nil; i++ {
		switch word, more := keyword.Lower(args[i]), i+1 < len(args); {
		case word == "shared" && !r.hasMode:
			r.mode, r.hasMode = shared, true
		case word == "permits" && more && !r.hasMode:
			i++
			var permits int64
			permits, err = argv.IntIn(args[i], 1, maxHolders, nil)
			r.mode, r.hasMode = mode(permits), true
		case word == "wait" && more && !r.waits:
			i++
			r.waitUntil, err = c.TimeoutMillis(args[i])
			r.waits = true
		case word == "value" && more && !r.hasValue:
			i++
			r.value, r.hasValue = args[i], true
		case i+2 < len(args) && !r.hasLease && c.IsOption(args[i], "lease", core.Level2):
			r.lease, err = argv.Lease(args[i+1], args[i+2])
			r.hasLease, i = true, i+2
		default:
			err = core.ErrSyntax
		}
	}
	switch {
	case errNoLifetime != nil && !r.hasLease:
		err = errNoLifetime
	case err != nil:
	case len(r.owner) == 0 || len(r.owner) > maxOwnerBytes:
		err = core.Errorf("the owner must be 1 to %d bytes long", maxOwnerBytes)
	case len(r.value) > maxValueBytes:
		err = errLongValue
	}
	return r, err
}

// acquireGrowth lets a holder renew at the ceiling, unless it brings a longer value or its first lease.
func acquireGrowth(c *core.Ctx, args [][]byte) int64 {
	r, err := parseRequest(c, args)
	if err != nil {
		return 0
	}
	e, _ := c.Peek(r.key)
	l, _ := e.Value().(*lock)
	held := l.heldBy(r.owner)
	if held == nil {
		return core.ArgumentGrowth(args)
	}
	return max(cost.Allocated(len(r.value))-cost.Allocated(len(held.value)), 0) + r.tieGrowth(l)
}

func (r *request) tieGrowth(l *lock) int64 {
	if !r.hasLease || l.leaseOf(r.owner) != 0 {
		return 0
	}
	return leasetable.TieBytes(len(r.owner))
}

// acquire runs again when it is first in line and the lock has changed, so the
// time to live counts from the grant. It also does when its lease ends.
func acquire(c *core.Ctx, args [][]byte) error {
	r, err := parseRequest(c, args)
	if err != nil {
		return err
	}
	l, err := core.Get[*lock](c, r.key)
	if err != nil {
		return err
	}
	c.Visit(l.holderSteps(len(r.owner)))
	if err := c.CheckTie(r.lease, l.leaseOf(r.owner)); err != nil {
		return err
	}
	switch held := l.heldBy(r.owner); {
	case held != nil && r.mode != l.mode:
		return errOtherMode
	case held != nil:
		r.grant(c, *held, "lock.extend")
	case c.Turn(r.key) && l.admits(r.mode):
		r.grant(c, holder{owner: string(r.owner), token: c.NextNumber()}, "lock.acquire")
	case r.waits && c.CanBlock():
		return c.Block(core.Wait{Keys: r.awaitedKeys(), Line: string(r.owner), Deadline: r.waitUntil, Replies: true})
	default:
		c.Out.Null()
	}
	return nil
}

func (r *request) awaitedKeys() [][]byte {
	if !r.hasLease {
		return [][]byte{r.key}
	}
	return [][]byte{r.key, r.lease.Key}
}

func (r *request) grant(c *core.Ctx, h holder, event string) {
	if h.deadline = r.deadline; r.hasValue {
		h.value = string(r.value)
	}
	l, _ := core.Edit[*lock](c, r.key) // acquire has checked the type
	if l == nil {
		l = newLock(r.mode)
		c.Create(r.key, l)
	}
	l.set(h)
	c.Tie(r.key, &l.ties, h.owner, r.lease.ID)
	c.Changed(r.key, core.EventModule, event)
	c.Out.Int(int64(h.token))
}
