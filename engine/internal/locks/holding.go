package locks

import "github.com/redoubt-kv/redoubt/engine/internal/core"

const errNotHeld core.Error = "NOTHELD the token does not hold this lock"

// infoSteps is the price of describing a holder, beside its bytes.
const infoSteps = 12

func extend(c *core.Ctx, args [][]byte) error {
	deadline, err := c.Lifetime(args[3])
	if err != nil {
		return err
	}
	l, err := core.Edit[*lock](c, args[1])
	c.Visit(l.holderSteps(len(args[2])))
	h := l.heldBy(args[2])
	if h != nil {
		l.set(holder{h.owner, h.value, h.token, deadline})
		c.Changed(args[1], core.EventModule, "lock.extend")
	}
	c.Out.Flag(h != nil)
	return err
}

func release(c *core.Ctx, args [][]byte) error {
	l, err := core.Edit[*lock](c, args[1])
	c.Visit(l.holderSteps(len(args[2])))
	h := l.heldBy(args[2])
	if h != nil {
		l.remove(h)
		l.reportRemoval(c, args[1], "lock.release")
	}
	if err == nil { // it may have given up a wait on a node that has died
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
	token, err := core.Int(args[2])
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

func info(c *core.Ctx, args [][]byte) error {
	l, err := core.Get[*lock](c, args[1])
	out := c.Out
	if l == nil {
		out.Null()
		return err
	}
	waiters := c.InLine(args[1]) // first, since on a fork it ends the read
	out.Map(4)
	out.BulkString("mode")
	out.BulkString(l.mode.String())
	out.BulkString("permits")
	out.Int(int64(l.mode))
	out.BulkString("holders")
	out.Array(l.byToken.Len())
	l.byToken.Scan(func(_ uint64, h *holder) bool {
		c.Visit(infoSteps + int64((len(h.owner)+len(h.value))/core.BytesPerStep))
		out.Array(4)
		out.BulkString(h.owner)
		out.Int(int64(h.token))
		out.BulkString(h.value)
		out.Int(h.deadline - c.Now)
		return true
	})
	out.BulkString("waiters")
	out.Int(int64(waiters))
	return nil
}
