package locks

import (
	"math"

	"github.com/redoubt-kv/redoubt/engine/internal/argv"
	"github.com/redoubt-kv/redoubt/engine/internal/core"
	"github.com/redoubt-kv/redoubt/engine/internal/keyword"
)

const (
	errNotHeld core.Error = "NOTHELD the token does not hold this lock"
	errToken   core.Error = "ERR token is not an integer or out of range"
)

// parseToken reads what follows a command's fixed arguments: TOKEN t, or nothing, which gives 0.
func parseToken(rest [][]byte) (uint64, error) {
	switch {
	case len(rest) == 0:
		return 0, nil
	case len(rest) != 2 || !keyword.Is(rest[0], "token"):
		return 0, core.ErrSyntax
	}
	token, err := argv.IntIn(rest[1], 1, math.MaxInt64, errToken)
	return uint64(token), err
}

// grantTo returns the owner's hold, or nil. Unless token is 0, the hold must have that. l may be nil.
func (l *lock) grantTo(owner []byte, token uint64) *holder {
	if h := l.heldBy(owner); h != nil && (token == 0 || token == h.token) {
		return h
	}
	return nil
}

func extend(c *core.Ctx, args [][]byte) error {
	deadline, err := c.Lifetime(args[3])
	if err != nil {
		return err
	}
	token, err := parseToken(args[4:])
	if err != nil {
		return err
	}
	l, err := core.Edit[*lock](c, args[1])
	c.Visit(l.holderSteps(len(args[2])))
	h := l.grantTo(args[2], token)
	if h != nil {
		l.set(holder{h.owner, h.value, h.token, deadline})
		c.Changed(args[1], core.EventModule, "lock.extend")
	}
	c.Out.Flag(h != nil)
	return err
}

func release(c *core.Ctx, args [][]byte) error {
	token, err := parseToken(args[3:])
	if err != nil {
		return err
	}
	l, err := core.Edit[*lock](c, args[1])
	c.Visit(l.holderSteps(len(args[2])))
	h := l.grantTo(args[2], token)
	if h != nil {
		l.remove(c, args[1], h)
		l.reportRemoval(c, args[1], "lock.release")
	}
	// It may have given up a wait on a node that has died. A release that names
	// its grant may be late, and the waits are then for the next.
	if err == nil && token == 0 {
		c.LeaveLine(args[1], args[2])
	}
	c.Out.Flag(h != nil)
	return err
}

func guard(c *core.Ctx, args [][]byte) error {
	c.Out.OK()
	if c.Queued() {
		return nil // EXEC asked before it began, and has perhaps released the lock since
	}
	return checkToken(c, args)
}

func agrees(c *core.Ctx, args [][]byte) bool { return checkToken(c, args) == nil }

func checkToken(c *core.Ctx, args [][]byte) error {
	token, err := argv.Int(args[2])
	if err != nil {
		return err
	}
	e, found := c.Peek(args[1])
	if l, ok := e.Value().(*lock); ok {
		if _, held := l.byToken.Get(uint64(token)); held {
			return nil
		}
	} else if found {
		return core.ErrWrongType
	}
	return errNotHeld
}
