package streams

import (
	"slices"

	"github.com/redoubt-kv/redoubt/engine/internal/core"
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
}

func (r *reading) parse(c *core.Ctx, args [][]byte) (err error) {
	hasGroup := false
	for rest, used := args[1:], 0; len(rest) > 0 && err == nil; rest = rest[used:] {
		used = 2
		switch name, more := rest[0], len(rest)-1; {
		case core.Is(name, "block") && more > 0:
			if c.InScript {
				return core.Errorf("%s command is not allowed with BLOCK option from scripts", args[0])
			}
			r.block = true
			r.deadline, err = c.TimeoutMillis(rest[1])
		case core.Is(name, "count") && more > 0:
			r.count, err = core.Int(rest[1])
		case core.Is(name, "group") && more > 1:
			r.group, r.consumer, hasGroup, used = rest[1], rest[2], true, 3
			err = r.needGrouped("GROUP")
		case core.Is(name, "noack"):
			r.noAck, used = true, 1
			err = r.needGrouped("NOACK")
		case core.Is(name, "streams") && more > 0:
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
}

func (r *reading) sources(c *core.Ctx) ([]source, error) {
	lookUp := core.Get[*stream]
	if r.grouped {
		lookUp = core.Edit[*stream]
	}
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
		sources[i] = source{s, from}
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

func (r *reading) wait(args [][]byte, sources []source) core.Wait {
	w := core.Wait{Keys: r.keys, Deadline: r.deadline}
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
	case s.hasAfter(c, g.last):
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
		if e, found := s.find(d.id); found {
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
