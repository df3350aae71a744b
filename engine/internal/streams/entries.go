package streams

import (
	"bytes"
	"iter"

	"github.com/redoubt-kv/redoubt/engine/internal/argv"
	"github.com/redoubt-kv/redoubt/engine/internal/core"
	"github.com/redoubt-kv/redoubt/engine/internal/cost"
	"github.com/redoubt-kv/redoubt/engine/internal/keyword"
	"github.com/redoubt-kv/redoubt/engine/rdb"
	"github.com/redoubt-kv/redoubt/engine/resp"
)

const (
	errZeroID    core.Error = "ERR The ID specified in XADD must be greater than 0-0"
	errSmallID   core.Error = "ERR The ID specified in XADD is equal or smaller than the target stream top item"
	errExhausted core.Error = "ERR The stream has exhausted the last possible ID, unable to add more items"
	errTooLarge  core.Error = "ERR Elements are too large to be stored"

	errNegativeAdded   core.Error = "ERR entries_added must be positive"
	errBelowNewDeleted core.Error = "ERR The ID specified in XSETID is smaller than the provided max_deleted_entry_id"
	errBelowDeleted    core.Error = "ERR The ID specified in XSETID is smaller than current max_deleted_entry_id"
	errBelowTop        core.Error = "ERR The ID specified in XSETID is smaller than the target stream top item"
	errBelowLength     core.Error = "ERR The entries_added specified in XSETID is smaller than the target stream length"
)

// addition is the arguments of XADD.
type addition struct {
	trimming
	mustExist       bool
	id              id
	autoMS, autoSeq bool
	pairs           [][]byte
}

func (a *addition) parse(args [][]byte) error {
	for len(args) > 0 {
		used, err := a.parseOption(args)
		switch {
		case err != nil:
			return err
		case used > 0:
			args = args[used:]
		case keyword.Is(args[0], "nomkstream"):
			a.mustExist, args = true, args[1:]
		default:
			a.pairs = args[1:]
			return a.parseID(args[0])
		}
	}
	return nil
}

func (a *addition) parseID(arg []byte) (err error) {
	if string(arg) == "*" {
		a.autoMS, a.autoSeq = true, true
		return nil
	}
	if ms, ok := bytes.CutSuffix(arg, []byte("-*")); ok && !bytes.Contains(ms, []byte("-")) {
		arg, a.autoSeq = ms, true
	}
	a.id, err = parseID(arg)
	return err
}

// idAfter returns the id of the new entry, in a stream that has reached last.
func (a *addition) idAfter(last id, now int64) (id, error) {
	next, ok := last.next()
	want := a.id
	if a.autoMS {
		want.ms = max(uint64(now), next.ms)
	}
	if a.autoSeq && want.ms == next.ms {
		want = next
	}
	switch {
	case !ok:
		return want, errExhausted
	case want.less(next):
		return want, errSmallID
	}
	return want, nil
}

func xadd(c *core.Ctx, args [][]byte) error {
	var a addition
	if err := a.parse(args[2:]); err != nil {
		return err
	}
	switch err := a.complete(c); {
	case err != nil:
		return err
	case len(a.pairs) == 0 || len(a.pairs)%2 != 0:
		return core.ErrArity(c.Cmd.FullName)
	case a.id.isZero() && !a.autoSeq:
		return errZeroID
	}
	key := args[1]
	s, err := core.Edit[*stream](c, key)
	if err != nil || s == nil && a.mustExist {
		c.Out.Null()
		return err
	}
	added, err := a.idAfter(s.lastID(), c.Now)
	if err != nil {
		return err
	}
	if _, most := measure(a.pairs); most > rdb.MaxStringBytes {
		return errTooLarge
	}
	c.Visit(cost.LookupSteps + int64(fieldSteps*len(a.pairs)))
	if s == nil {
		s = newStream()
		c.Create(key, s)
	}
	s.append(added, a.pairs, nodeLimit{c.Setting(nodeMaxEntries), c.Setting(nodeMaxBytes)})
	c.Changed(key, core.EventStream, "xadd")
	if a.strategy != keepAll && s.trim(c, &a.trimming) > 0 {
		c.Notify(key, core.EventStream, "xtrim")
	}
	added.write(c.Out)
	return nil
}

// lastID returns what $ stands for. s may be nil.
func (s *stream) lastID() id {
	if s == nil {
		return id{}
	}
	return s.last
}

// existing turns the lack of a stream into an error.
func existing(s *stream, err error) (*stream, error) {
	if s == nil && err == nil {
		return nil, argv.ErrNoSuchKey
	}
	return s, err
}

func xlen(c *core.Ctx, args [][]byte) error {
	s, err := core.Get[*stream](c, args[1])
	if s == nil {
		c.Out.Int(0)
		return err
	}
	c.Out.Int(s.length)
	return nil
}

func xrange(c *core.Ctx, args [][]byte) error {
	return replyRange(c, args, args[2], args[3], (*stream).ascend)
}

func xrevrange(c *core.Ctx, args [][]byte) error {
	return replyRange(c, args, args[3], args[2], (*stream).descend)
}

func replyRange(c *core.Ctx, args [][]byte, start, end []byte, walk func(*stream, *core.Ctx, span) iter.Seq[entry]) error {
	r, err := parseSpan(start, end)
	if err != nil {
		return err
	}
	var count int64
	for options := args[4:]; len(options) > 0; options = options[2:] {
		if len(options) < 2 || !keyword.Is(options[0], "count") {
			return core.ErrSyntax
		}
		if count, err = argv.Int(options[1]); err != nil {
			return err
		}
	}
	s, err := core.Get[*stream](c, args[1])
	switch {
	case s == nil:
		c.Out.Array(0)
	case len(args) > 4 && count <= 0:
		c.Out.NullArray()
	default:
		c.Visit(findSteps)
		writeEntries(c, walk(s, c, r), count)
	}
	return err
}

// array writes an array whose length is known only at its end.
type array struct {
	out     *resp.Writer
	mark, n int
}

func beginArray(out *resp.Writer) array { return array{out: out, mark: out.Len()} }

// added counts an element and reports whether there may be more, under a limit
// that is none unless positive.
func (a *array) added(limit int64) bool {
	a.n++
	return int64(a.n) != limit
}

func (a *array) end() { a.out.HeaderAt(a.mark, (*resp.Writer).Array, a.n) }

// writeEntries writes an array of up to count entries, or with 0 of all.
func writeEntries(c *core.Ctx, entries iter.Seq[entry], count int64) {
	list := beginArray(c.Out)
	for e := range entries {
		c.Visit(e.steps())
		if !c.Out.Full() {
			e.write(c.Out)
		}
		if !list.added(count) || c.MayCutReply() {
			break
		}
	}
	list.end()
}

func xdel(c *core.Ctx, args [][]byte) error {
	s, err := core.Edit[*stream](c, args[1])
	if s == nil {
		c.Out.Int(0)
		return err
	}
	ids, err := parseIDs(args[2:])
	if err != nil {
		return err
	}
	c.Visit(findSteps * int64(1+len(ids)))
	replyRemoved(c, args[1], s.delete(c, ids), "xdel")
	return nil
}

func replyRemoved(c *core.Ctx, key []byte, removed int64, event string) {
	if removed > 0 {
		c.Reduced(key, core.EventStream, event)
	}
	c.Out.Int(removed)
}

func xsetid(c *core.Ctx, args [][]byte) error {
	last, err := parseID(args[2])
	added, maxDeleted := int64(unknown), id{}
	for options := args[3:]; len(options) > 0 && err == nil; options = options[2:] {
		switch name := options[0]; {
		case len(options) < 2:
			return core.ErrSyntax
		case keyword.Is(name, "entriesadded"):
			added, err = parseAtLeast(options[1], 0, errNegativeAdded)
		case keyword.Is(name, "maxdeletedid"):
			if maxDeleted, err = parseID(options[1]); err == nil && last.less(maxDeleted) {
				err = errBelowNewDeleted
			}
		default:
			err = core.ErrSyntax
		}
	}
	if err != nil {
		return err
	}
	s, err := existing(core.Edit[*stream](c, args[1]))
	switch {
	case err != nil:
		return err
	case last.less(s.maxDeleted):
		return errBelowDeleted
	case last.less(s.top(c)):
		return errBelowTop
	case added != unknown && added < s.length:
		return errBelowLength
	}
	s.last = last
	if added != unknown {
		s.added = added
	}
	if !maxDeleted.isZero() {
		s.maxDeleted = maxDeleted
	}
	c.Notify(args[1], core.EventStream, "xsetid")
	c.Out.OK()
	return nil
}
