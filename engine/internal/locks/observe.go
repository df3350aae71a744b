package locks

import (
	"github.com/redoubt-kv/redoubt/engine/internal/argv"
	"github.com/redoubt-kv/redoubt/engine/internal/core"
	"github.com/redoubt-kv/redoubt/engine/internal/counter"
	"github.com/redoubt-kv/redoubt/engine/internal/keyword"
	"github.com/redoubt-kv/redoubt/engine/internal/nocopy"
)

// sighting is the arguments of LOCK.OBSERVE: the leader that the client knows of.
type sighting struct {
	token            int64
	value            []byte
	waitUntil        int64
	hasValue, blocks bool
}

func parseSighting(c *core.Ctx, args [][]byte) (s sighting, err error) {
	s.token, err = argv.IntIn(args[2], 0, counter.Max, errToken)
	for i := 3; i < len(args) && err == nil; i += 2 {
		switch word, more := keyword.Lower(args[i]), i+1 < len(args); {
		case word == "value" && more && !s.hasValue:
			s.value, s.hasValue = args[i+1], true
		case word == "block" && more && !s.blocks:
			s.waitUntil, err = c.TimeoutMillis(args[i+1])
			s.blocks = true
		default:
			err = core.ErrSyntax
		}
	}
	if err == nil && len(s.value) > maxValueBytes {
		err = errLongValue
	}
	return s, err
}

func (s *sighting) shows(leader *holder) bool {
	if leader == nil {
		return s.token == 0
	}
	return uint64(s.token) == leader.token && (!s.hasValue || string(s.value) == leader.value)
}

func observe(c *core.Ctx, args [][]byte) error {
	known, err := parseSighting(c, args)
	if err != nil {
		return err
	}
	l, err := core.Get[*lock](c, args[1])
	if err != nil {
		return err
	}
	c.Visit(l.holderSteps(0))
	c.VisitBytes(len(known.value))
	leader := l.earliest()
	switch {
	case known.blocks && c.CanBlock() && known.shows(leader):
		return c.Block(core.Wait{Keys: args[1:2], Deadline: known.waitUntil, Replies: true})
	case leader == nil:
		c.Out.Null()
	default:
		c.Visit(leader.replySteps())
		c.Out.Array(3)
		c.Out.BulkString(leader.owner)
		c.Out.Int(int64(leader.token))
		c.Out.BulkString(leader.value)
	}
	return nil
}

// observedFacts parts the observers that mind the value from the others. All that are blocked
// know the same leader, so when one of a kind goes on waiting, the rest need not be tried.
func observedFacts(args, subjects [][]byte) {
	for i := 3; i < len(args) && len(subjects) == 1; i += 2 {
		if keyword.Is(args[i], "value") {
			subjects[0] = nocopy.Bytes("value")
		}
	}
}
