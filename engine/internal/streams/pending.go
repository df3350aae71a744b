package streams

import (
	"math"
	"slices"

	"github.com/redoubt-kv/redoubt/engine/internal/argv"
	"github.com/redoubt-kv/redoubt/engine/internal/core"
	"github.com/redoubt-kv/redoubt/engine/internal/cost"
	"github.com/redoubt-kv/redoubt/engine/internal/keyword"
	"github.com/redoubt-kv/redoubt/engine/internal/nocopy"
	"github.com/redoubt-kv/redoubt/engine/internal/num"
)

const errClaimCount core.Error = "ERR COUNT must be > 0"

const (
	defaultAutoClaimCount = 100
	maxAutoClaimCount     = math.MaxInt64 / rawIDBytes // as in Redis
	// autoClaimTries is how many pending entries XAUTOCLAIM looks at for each
	// that it may claim.
	autoClaimTries = 10
)

func xack(c *core.Ctx, args [][]byte) error {
	s, err := core.Edit[*stream](c, args[1])
	g := s.editGroup(args[2])
	if g == nil {
		c.Out.Int(0)
		return err
	}
	ids, err := parseIDs(args[3:])
	if err != nil {
		return err
	}
	c.Visit(deliverySteps * int64(len(ids)))
	g.visitOwners(c, ids)
	var acknowledged int64
	for _, a := range ids {
		if s.acknowledge(g, a) {
			acknowledged++
		}
	}
	c.Out.Int(acknowledged)
	return nil
}

// pendingQuery is the arguments of XPENDING's long form.
type pendingQuery struct {
	span
	idle, count int64
	consumer    [][]byte // its name comes first, if there is one
}

func parsePendingQuery(args [][]byte) (q pendingQuery, err error) {
	if len(args) < 3 || len(args) > 6 {
		return q, core.ErrSyntax
	}
	if keyword.Is(args[0], "idle") {
		if q.idle, err = argv.Int(args[1]); err != nil {
			return q, err
		}
		if args = args[2:]; len(args) < 3 {
			return q, core.ErrSyntax
		}
	}
	if q.count, err = argv.Int(args[2]); err == nil {
		q.span, err = parseSpan(args[0], args[1])
	}
	q.consumer = args[3:]
	return q, err
}

func xpending(c *core.Ctx, args [][]byte) (err error) {
	var q pendingQuery
	if len(args) > 3 {
		if q, err = parsePendingQuery(args[3:]); err != nil {
			return err
		}
	}
	s, err := core.Get[*stream](c, args[1])
	switch g := s.group(args[2]); {
	case err != nil:
		return err
	case g == nil:
		return errNoKeyOrGroup(args[1], args[2])
	case len(args) == 3:
		g.writeSummary(c)
	default:
		q.write(c, g)
	}
	return nil
}

func (g *group) writeSummary(c *core.Ctx) {
	out := c.Out
	out.Array(4)
	out.Int(int64(g.pending.Len()))
	first, found := g.pending.Min()
	if !found {
		out.Null()
		out.Null()
		out.NullArray()
		return
	}
	last, _ := g.pending.Max()
	first.id.write(out)
	last.id.write(out)
	list := beginArray(out)
	g.eachOwner(c, func(who *consumer) {
		visitRecord(c, who.name)
		out.Array(2)
		out.BulkString(who.name)
		out.BulkInt(int64(who.pending.Len()))
		list.added(0)
	})
	list.end()
}

// eachOwner visits, by name, the consumers that have pending entries. Where
// nearly all are idle, it finds the others through their entries.
func (g *group) eachOwner(c *core.Ctx, visit func(*consumer)) {
	const consumersPerDelivery, nameBytes = 32, 16
	left := g.pending.Len()
	if left > g.consumers.Len()/consumersPerDelivery || g.longNames > 0 {
		g.consumers.Scan(func(_ string, who *consumer) bool {
			c.Visit(4 * cost.PackedSteps)
			if who.pending.Len() > 0 {
				visit(who)
			}
			left -= who.pending.Len()
			return left > 0
		})
		return
	}
	c.Visit(cost.SortSteps(left, 0) + findSteps*int64(left))
	c.Borrow(nameBytes * int64(left))
	names := make([]string, 0, left)
	g.pending.Scan(func(d delivery) bool {
		names = append(names, d.consumer)
		return true
	})
	slices.Sort(names)
	for _, name := range slices.Compact(names) {
		who, _ := g.consumers.Get(name)
		visit(who)
	}
}

func (q *pendingQuery) write(c *core.Ctx, g *group) {
	var who *consumer
	found, passSteps := true, int64(cost.PackedSteps)
	c.Visit(findSteps)
	if len(q.consumer) > 0 {
		passSteps = findSteps
		who, found = g.consumers.Get(nocopy.String(q.consumer[0]))
	}
	list := beginArray(c.Out)
	if found && q.count > 0 {
		g.scanPending(who, q.lo, func(d delivery) bool {
			c.Visit(passSteps)
			if beyond := q.hi.less(d.id); beyond || !d.idleFor(q.idle, c.Now) {
				return !beyond
			}
			visitRecord(c, d.consumer)
			c.Out.Array(4)
			d.id.write(c.Out)
			c.Out.BulkString(d.consumer)
			c.Out.Int(max(c.Now-d.time, 0))
			c.Out.Int(d.count)
			return list.added(q.count)
		})
	}
	list.end()
}

// claim is a running XCLAIM or XAUTOCLAIM.
type claim struct {
	stream   *stream
	group    *group
	consumer *consumer

	minIdle       int64
	time          int64 // to record as that of the delivery
	retries       int64 // to record as the count of deliveries, unless negative
	force, justID bool
	last          id
}

func (cl *claim) open(c *core.Ctx, key, name []byte) (err error) {
	cl.stream, err = core.Edit[*stream](c, key)
	if cl.group = cl.stream.editGroup(name); cl.group == nil && err == nil {
		return errNoKeyOrGroup(key, name)
	}
	return err
}

// take hands d, the delivery of e, to the claiming consumer, and writes it.
func (cl *claim) take(c *core.Ctx, d delivery, e entry) {
	d.time = cl.time
	if cl.retries >= 0 {
		d.count = cl.retries
	} else if !cl.justID {
		d.count++
	}
	cl.stream.assign(cl.group, cl.consumer, d)
	cl.consumer.active = c.Now
	if cl.justID {
		e.id.write(c.Out)
	} else {
		c.Charge(e.steps())
		e.write(c.Out)
	}
}

func parseClaimInt(arg []byte, what, command string) (int64, error) {
	if n, ok := num.ParseInt(arg); ok {
		return n, nil
	}
	return 0, core.Errorf("Invalid %s argument for %s", what, command)
}

func (cl *claim) parseOptions(options [][]byte, now int64) (err error) {
	for used := 0; len(options) > 0 && err == nil; options = options[used:] {
		used = 2
		switch name, more := options[0], len(options) > 1; {
		case keyword.Is(name, "force"):
			cl.force, used = true, 1
		case keyword.Is(name, "justid"):
			cl.justID, used = true, 1
		case keyword.Is(name, "idle") && more:
			cl.time, err = parseClaimInt(options[1], "IDLE option", "XCLAIM")
			cl.time = now - cl.time
		case keyword.Is(name, "time") && more:
			cl.time, err = parseClaimInt(options[1], "TIME option", "XCLAIM")
		case keyword.Is(name, "retrycount") && more:
			cl.retries, err = parseClaimInt(options[1], "RETRYCOUNT option", "XCLAIM")
		case keyword.Is(name, "lastid") && more:
			cl.last, err = parseID(options[1])
		default:
			return core.Errorf("Unrecognized XCLAIM option '%s'", name)
		}
	}
	if cl.time < 0 || cl.time > now {
		cl.time = now
	}
	return err
}

func xclaim(c *core.Ctx, args [][]byte) (err error) {
	cl := claim{time: c.Now, retries: -1}
	if err = cl.open(c, args[1], args[2]); err != nil {
		return err
	}
	if cl.minIdle, err = parseClaimInt(args[4], "min-idle-time", "XCLAIM"); err != nil {
		return err
	}
	ids, _ := parseIDs(args[5:]) // the options begin at the first that is no id
	if err = cl.parseOptions(args[5+len(ids):], c.Now); err != nil {
		return err
	}
	s, g := cl.stream, cl.group
	c.Visit(findSteps + (2*findSteps+takeSteps(args[3]))*int64(len(ids)))
	g.visitOwners(c, ids)
	c.Reserve(cl.forcedGrowth(ids))
	c.ReserveToDrain(g.consumerGrowth(args[3]))
	if g.last.less(cl.last) {
		g.last = cl.last
	}
	cl.consumer = visit(c, args[1], s, g, args[3])
	list := beginArray(c.Out)
	for _, a := range ids {
		e, exists := s.find(a)
		d, pending := g.pending.Get(delivery{id: a})
		switch {
		case !exists:
			s.acknowledge(g, a)
		case pending && d.idleFor(cl.minIdle, c.Now):
			cl.take(c, d, e)
			list.added(0)
		case !pending && cl.force:
			cl.take(c, delivery{id: a, count: 1}, e)
			list.added(0)
		}
	}
	list.end()
	return nil
}

// forcedGrowth returns the bytes of the deliveries that FORCE would add, or more if ids repeat.
func (cl *claim) forcedGrowth(ids []id) (bytes int64) {
	if !cl.force {
		return 0
	}
	for _, a := range ids {
		_, exists := cl.stream.find(a)
		_, pending := cl.group.pending.Get(delivery{id: a})
		if exists && !pending {
			bytes += deliveryBytes
		}
	}
	return bytes
}

func xautoclaim(c *core.Ctx, args [][]byte) (err error) {
	cl := claim{time: c.Now, retries: -1}
	if cl.minIdle, err = parseClaimInt(args[4], "min-idle-time", "XAUTOCLAIM"); err != nil {
		return err
	}
	start, err := parseStart(args[5])
	count := int64(defaultAutoClaimCount)
	for options := args[6:]; len(options) > 0 && err == nil; options = options[1:] {
		switch {
		case keyword.Is(options[0], "count") && len(options) > 1:
			options = options[1:]
			count, err = argv.IntIn(options[0], 1, maxAutoClaimCount, errClaimCount)
		case keyword.Is(options[0], "justid"):
			cl.justID = true
		default:
			err = core.ErrSyntax
		}
	}
	if err == nil {
		err = cl.open(c, args[1], args[2])
	}
	if err != nil {
		return err
	}
	c.ReserveToDrain(cl.group.consumerGrowth(args[3]))
	idle, gone, next := cl.scan(c, start, count)
	c.Visit(findSteps + (findSteps+takeSteps(args[3]))*int64(len(idle)) + deliverySteps*int64(len(gone)))
	cl.consumer = visit(c, args[1], cl.stream, cl.group, args[3])
	c.Out.Array(3)
	next.write(c.Out)
	c.Out.Array(len(idle))
	for _, d := range idle {
		e, _ := cl.stream.find(d.id)
		cl.take(c, d, e)
	}
	c.Out.Array(len(gone))
	for _, a := range gone {
		cl.stream.acknowledge(cl.group, a)
		a.write(c.Out)
	}
	return nil
}

// scan finds up to count pending entries that are idle or gone from the stream,
// and the id at which to go on, which is zero at the end.
func (cl *claim) scan(c *core.Ctx, start id, count int64) (idle []delivery, gone []id, next id) {
	const idleBytes, goneBytes = 60, 20 // with the slack of a growing slice
	tries, room := count*autoClaimTries, c.WorkingRoom()
	cl.group.scanPending(nil, start, func(d delivery) bool {
		if tries--; tries < 0 || int64(len(idle)+len(gone)) == count {
			next = d.id
			return false
		}
		c.Visit(findSteps + cl.group.ownerSteps(d))
		room.Fit(idleBytes*int64(len(idle)) + goneBytes*int64(len(gone)))
		if _, exists := cl.stream.find(d.id); !exists {
			gone = append(gone, d.id)
		} else if d.idleFor(cl.minIdle, c.Now) {
			idle = append(idle, d)
		}
		return true
	})
	return idle, gone, next
}
