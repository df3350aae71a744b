package api

import (
	"math"
	"slices"
	"time"

	"github.com/redoubt-kv/redoubt/engine"
)

// pause is a CLIENT PAUSE in force. It is immutable; a longer one replaces it.
type pause struct {
	writesUntil, allUntil time.Duration // of the server's uptime
	lifted                chan struct{}
}

// forever is a wait that never ends, and can still be added to a time.
const forever = math.MaxInt64 / 2

// parseTimeout reads milliseconds.
func parseTimeout(arg []byte) (time.Duration, error) {
	millis, err := engine.Int(arg)
	switch {
	case err != nil:
		return 0, engine.Errorf("timeout is not an integer or out of range")
	case millis < 0:
		return 0, engine.Errorf("timeout is negative")
	case millis > math.MaxInt64-time.Now().UnixMilli():
		return 0, engine.Errorf("timeout is out of range")
	}
	return waitOf(millis), nil
}

// waitOf converts a timeout, to forever at most.
func waitOf(millis int64) time.Duration {
	return time.Duration(min(millis, forever/int64(time.Millisecond))) * time.Millisecond
}

func (c *conn) clientPause(args [][]byte) error {
	all := len(args) == 3 || engine.Is(args[3], "all")
	if len(args) > 4 {
		return errSubcommandSyntax(args)
	} else if !all && !engine.Is(args[3], "write") {
		return engine.Errorf("CLIENT PAUSE mode must be WRITE or ALL")
	}
	length, err := parseTimeout(args[2])
	for s := c.server; err == nil; {
		old, next, until := s.pause.Load(), pause{lifted: make(chan struct{})}, s.uptime()+length
		if old != nil {
			next = *old
		}
		if next.writesUntil = max(next.writesUntil, until); all {
			next.allUntil = max(next.allUntil, until)
		}
		if s.pause.CompareAndSwap(old, &next) {
			break
		}
	}
	return c.okUnless(err)
}

func (c *conn) clientUnpause([][]byte) error {
	if p := c.server.pause.Swap(nil); p != nil {
		close(p.lifted)
	}
	return c.okUnless(nil)
}

// sitOutPause waits while a pause concerns cmd. It returns false if the client has left.
func (c *conn) sitOutPause(cmd *engine.Command) bool {
	mayWrite := func(q queuedCommand) bool { return q.cmd.Flags&(engine.Write|engine.MayReplicate) != 0 }
	writes := mayWrite(queuedCommand{cmd: cmd}) || cmd.FullName == "exec" && slices.ContainsFunc(c.txn.queued, mayWrite)
	defer c.stalled.Store(false)
	for s := c.server; ; {
		p, now := s.pause.Load(), s.uptime()
		if p == nil || now >= p.writesUntil && s.pause.CompareAndSwap(p, nil) {
			return true
		}
		until := p.allUntil
		if writes {
			until = p.writesUntil
		}
		if now >= until {
			return true
		}
		c.finishRun()
		if c.stalled.Store(true); !c.stall(until-s.uptime(), p.lifted) {
			return !c.closing
		}
	}
}
