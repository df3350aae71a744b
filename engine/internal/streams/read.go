package streams

import (
	"slices"

	"github.com/redoubt-kv/redoubt/engine/internal/argv"
	"github.com/redoubt-kv/redoubt/engine/internal/core"
	"github.com/redoubt-kv/redoubt/engine/internal/cost"
	"github.com/redoubt-kv/redoubt/engine/internal/keyword"
	"github.com/redoubt-kv/redoubt/engine/internal/nocopy"
	"github.com/redoubt-kv/redoubt/engine/resp"
)

const (
	errMissingGroup core.Error = "ERR Missing GROUP option for XREADGROUP"
	errNewOnly      core.Error = "ERR The > ID can be specified only when calling XREADGROUP using the " +
		"GROUP <group> <consumer> option."
	errDollar core.Error = "ERR The $ ID is meaningless in the context of XREADGROUP: you want to read the history " +
		"of this consumer by specifying a proper ID, or use the > ID to get new messages. " +
		"The $ ID would just return an empty result set."
)

// maxKeyRepeats bounds how often XREADGROUP may name one key. Each mention can
// redeliver a consumer's whole history, on every replica.
const maxKeyRepeats = 16

// reading is the arguments of XREAD or XREADGROUP.
type reading struct {
	grouped         bool
	group, consumer []byte
	noAck           bool
	count           int64 // no limit unless positive
	block           bool
	deadline        int64
	keys, ids       [][]byte
	prepaid         int64 // steps that plan has paid and serve has yet to take
}

func (r *reading) parse(c *core.Ctx, args [][]byte) (err error) {
	hasGroup := false
	for rest, used := args[1:], 0; len(rest) > 0 && err == nil; rest = rest[used:] {
		used = 2
		switch name, more := rest[0], len(rest)-1; {
		case keyword.Is(name, "block") && more > 0:
			if c.InScript {
				return core.Errorf("%s command is not allowed with BLOCK option from scripts", args[0])
			}
			r.block = true
			r.deadline, err = c.TimeoutMillis(rest[1])
		case keyword.Is(name, "count") && more > 0:
			r.count, err = argv.Int(rest[1])
		case keyword.Is(name, "group") && more > 1:
			r.group, r.consumer, hasGroup, used = rest[1], rest[2], true, 3
			err = r.needGrouped("GROUP")
		case keyword.Is(name, "noack"):
			r.noAck, used = true, 1
			err = r.needGrouped("NOACK")
		case keyword.Is(name, "streams") && more > 0:
			if err = r.parseStreams(c, rest[1:]); err == nil && r.grouped && !hasGroup {
				err = errMissingGroup
			}
			return err
		default:
			return core.ErrSyntax
		}
	}
	if err == nil {
		err = core.ErrSyntax
	}
	return err
}

func (r *reading) needGrouped(option string) error {
	if r.grouped {
		return nil
	}
	return core.Errorf("The %s option is only supported by XREADGROUP. You called XREAD instead.", option)
}

func (r *reading) parseStreams(c *core.Ctx, args [][]byte) error {
	if len(args)%2 != 0 {
		special := '$'
		if r.grouped {
			special = '>'
		}
		return core.Errorf("Unbalanced '%s' list of streams: for each stream key an ID or '%c' must be specified.",
			c.Cmd.FullName, special)
	}
	r.keys, r.ids = args[:len(args)/2], args[len(args)/2:]
	if r.grouped && len(r.keys) > maxKeyRepeats {
		mentions := map[string]int{}
		for _, key := range r.keys {
			if mentions[string(key)]++; mentions[string(key)] > maxKeyRepeats {
				return core.Errorf("XREADGROUP names the same key more than %d times", maxKeyRepeats)
			}
		}
	}
	return nil
}

// source is one stream to read, which may be nil, and the id to read after.
// In a group, the highest id asks for entries that were never delivered.
type source struct {
	stream *stream
	after  id
	idle   bool // plan has found no new entries
}

func (r *reading) sources(c *core.Ctx) ([]source, error) {
	lookUp := core.Get[*stream]
	if r.grouped {
		lookUp = core.Edit[*stream]
	}
	const sourceBytes = 32
	c.Visit(findSteps * int64(len(r.keys)))
	c.Borrow(sourceBytes * int64(len(r.keys)))
	sources := make([]source, len(r.keys))
	for i, key := range r.keys {
		s, err := lookUp(c, key)
		from := maxID()
		switch text := r.ids[i]; {
		case err != nil:
		case r.grouped && s.group(r.group) == nil:
			err = errNoKeyOrGroup(key, r.group) + " in XREADGROUP with GROUP option"
		case string(text) == "$" && r.grouped:
			err = errDollar
		case string(text) == "$":
			from = s.lastID()
		case string(text) != ">":
			from, err = parseID(text)
		case !r.grouped:
			err = errNewOnly
		}
		if err != nil {
			return nil, err
		}
		sources[i] = source{stream: s, after: from}
	}
	return sources, nil
}

func xread(c *core.Ctx, args [][]byte) error { return (&reading{}).run(c, args) }

func xreadgroup(c *core.Ctx, args [][]byte) error { return (&reading{grouped: true}).run(c, args) }

func (r *reading) run(c *core.Ctx, args [][]byte) error {
	if err := r.parse(c, args); err != nil {
		return err
	}
	sources, err := r.sources(c)
	if err == nil && r.grouped {
		err = r.plan(c, args, sources)
	}
	if err != nil {
		return err
	}
	mark, served := c.Out.Len(), 0
	for i, src := range sources {
		if r.serve(c, r.keys[i], src) {
			served++
		}
	}
	switch {
	case served > 0 && c.Out.RESP3:
		c.Out.HeaderAt(mark, (*resp.Writer).Map, served)
	case served > 0:
		c.Out.HeaderAt(mark, (*resp.Writer).Array, served)
	case r.block && c.CanBlock():
		return c.Block(r.wait(args, sources))
	default:
		c.Out.NullArray()
	}
	return nil
}

// plan draws on the budgets for an XREADGROUP, which cannot be refused once it has begun to deliver.
func (r *reading) plan(c *core.Ctx, args [][]byte, sources []source) error {
	var growth int64
	idle := true
	for i := range sources {
		src := &sources[i]
		s, g := src.stream, src.stream.group(r.group)
		c.Visit(cost.SearchSteps(s.groups.Len(), len(r.group)) + cost.SearchSteps(g.consumers.Len(), len(r.consumer)))
		growth += g.consumerGrowth(r.consumer)
		var entries int64
		prepay := func(e entry) bool {
			steps := r.deliverySteps(e)
			c.Visit(steps)
			r.prepaid += steps
			entries++
			return entries != r.count
		}
		if src.after == maxID() {
			s.ascend(c, after(g.last))(prepay)
			src.idle = entries == 0
			if !r.noAck {
				growth += deliveryBytes * entries
			}
		} else if who, found := g.consumers.Get(nocopy.String(r.consumer)); found {
			who.pending.Ascend(after(src.after).lo, func(a id) bool {
				e, _ := s.find(a)
				return prepay(e)
			})
		}
		idle = idle && src.idle
	}
	c.ReserveToDrain(growth)
	if idle && r.block && c.CanBlock() {
		w := r.wait(args, sources)
		return c.CheckWait(&w)
	}
	return nil
}

// deliverySteps is the price of giving e to a consumer.
func (r *reading) deliverySteps(e entry) int64 { return e.steps() + takeSteps(r.consumer) }

// pay charges for a delivery that plan has not foreseen, as happens when a key is named twice.
func (r *reading) pay(c *core.Ctx, e entry) {
	steps := r.deliverySteps(e)
	c.Charge(max(steps-r.prepaid, 0))
	r.prepaid = max(r.prepaid-steps, 0)
}

func (r *reading) wait(args [][]byte, sources []source) core.Wait {
	w := core.Wait{Keys: r.keys, Deadline: r.deadline, Args: args}
	if r.grouped {
		return w // of no type: losing the stream ends the wait with an error
	}
	// $ must keep the meaning it has now.
	w.Type, w.Args = typeName, slices.Clone(args[:len(args)-len(sources)])
	for _, src := range sources {
		w.Args = append(w.Args, src.after.appendText(nil))
	}
	return w
}

// serve writes one stream's part of the reply, and reports whether it has one.
func (r *reading) serve(c *core.Ctx, key []byte, src source) bool {
	s := src.stream
	if !r.grouped {
		if s == nil || !s.hasAfter(c, src.after) {
			return false
		}
		beginStream(c.Out, key)
		writeEntries(c, s.ascend(c, after(src.after)), r.count)
		return true
	}
	g := s.editGroup(r.group)
	who := visit(c, key, s, g, r.consumer)
	switch {
	case src.after != maxID():
		beginStream(c.Out, key)
		r.redeliver(c, s, g, who, after(src.after).lo)
	case !src.idle && (len(r.keys) == 1 || s.hasAfter(c, g.last)): // an earlier mention may have taken them
		beginStream(c.Out, key)
		r.deliver(c, s, g, who)
	default:
		return false
	}
	return true
}

func (s *stream) hasAfter(c *core.Ctx, a id) bool {
	_, found := firstOf(s.ascend(c, after(a)))
	return found
}

func beginStream(out *resp.Writer, key []byte) {
	if !out.RESP3 {
		out.Array(2)
	}
	out.Bulk(key)
}

// deliver gives who entries that are new to the group.
func (r *reading) deliver(c *core.Ctx, s *stream, g *group, who *consumer) {
	list := beginArray(c.Out)
	for e := range s.ascend(c, after(g.last)) {
		r.pay(c, e)
		s.advance(g, e.id)
		if !r.noAck {
			s.assign(g, who, delivery{id: e.id, time: c.Now, count: 1})
			who.active = c.Now
		}
		if e.write(c.Out); !list.added(r.count) {
			break
		}
	}
	list.end()
}

// redeliver gives who its own pending entries again, from lo on.
func (r *reading) redeliver(c *core.Ctx, s *stream, g *group, who *consumer, lo id) {
	list := beginArray(c.Out)
	g.scanPending(who, lo, func(d delivery) bool {
		e, found := s.find(d.id)
		r.pay(c, e)
		if found {
			d.time, d.count = c.Now, d.count+1
			g.pending.Set(d)
			e.write(c.Out)
		} else {
			c.Out.Array(2)
			d.id.write(c.Out)
			c.Out.NullArray()
		}
		return list.added(r.count)
	})
	list.end()
}
