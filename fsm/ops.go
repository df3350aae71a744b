package fsm

import (
	"encoding/binary"
	"slices"

	"github.com/redoubt-kv/redoubt/engine"
	"github.com/redoubt-kv/redoubt/fsm/wire"
)

// An operation is: kind, flags, database, connection, ticket, the number of
// commands, the user unless it is the default one, and each command as a count
// and its arguments. The first command is Op.Args, the others Op.Queued.
const (
	flagRESP3 = 1 << iota
	flagWatching
	flagNoTouch
	flagUser
	flagsEnd
)

// encodeOps may use the memory of b.
func encodeOps(b []byte, ops []engine.Op) []byte {
	size := 0
	for i := range ops {
		size += 4*binary.MaxVarintLen32 + argsSize(ops[i].Args)
	}
	b = slices.Grow(b[:0], size)
	for i := range ops {
		op := &ops[i]
		flags := wire.Bit(op.RESP3)*flagRESP3 | wire.Bit(op.Watching)*flagWatching | wire.Bit(op.NoTouch)*flagNoTouch
		flags |= wire.Bit(op.User != engine.DefaultUser) * flagUser
		b = wire.AppendUints(b, uint64(op.Kind), flags, uint64(op.DB), op.Conn, op.Ticket, uint64(1+len(op.Queued)))
		if op.User != engine.DefaultUser {
			b = wire.AppendUints(b, op.User)
		}
		b = appendArgs(b, op.Args)
		for _, args := range op.Queued {
			b = appendArgs(b, args)
		}
	}
	return b
}

func argsSize(args [][]byte) (size int) {
	for _, arg := range args {
		size += len(arg) + 2
	}
	return size
}

func appendArgs(b []byte, args [][]byte) []byte {
	b = wire.AppendUints(b, uint64(len(args)))
	for _, arg := range args {
		b = wire.AppendBytes(b, arg)
	}
	return b
}

// keptArgs is the most scratch space an opDecoder keeps between operations.
const keptArgs = 4096

// opDecoder decodes one operation at a time, into slices that it reuses.
type opDecoder struct {
	op   engine.Op
	args [][]byte
}

// next returns nil at the end of r and on malformed input.
func (d *opDecoder) next(r *wire.Reader) *engine.Op {
	clear(d.args)
	if d.op, d.args = (engine.Op{}), d.args[:0]; cap(d.args) > keptArgs {
		d.args = nil
	}
	if !r.More() {
		return nil
	}
	kind, flags, db := r.Uint(), r.Uint(), r.Uint()
	d.op = engine.Op{
		Kind: engine.OpKind(kind), DB: int(db), Conn: r.Uint(), Ticket: r.Uint(),
		RESP3: flags&flagRESP3 != 0, Watching: flags&flagWatching != 0, NoTouch: flags&flagNoTouch != 0,
	}
	commands := r.Count()
	if flags&flagUser != 0 {
		d.op.User = r.Uint()
	}
	ok := commands > 0 && kind < uint64(engine.OpKinds) && flags < flagsEnd && db < engine.Databases
	for i := 0; ok && i < commands; i++ {
		start := len(d.args)
		for range r.Count() {
			d.args = append(d.args, r.Bytes())
		}
		args := d.args[start:len(d.args):len(d.args)]
		if i == 0 {
			d.op.Args = args
		} else {
			d.op.Queued = append(d.op.Queued, args)
		}
		ok = len(args) > 0 || i == 0 && d.op.Kind != engine.OpCommand
	}
	if !ok {
		r.Fail()
		return nil
	}
	return &d.op
}

func (d *opDecoder) check(ops []byte) error {
	r := wire.NewReader(ops)
	for d.next(&r) != nil {
	}
	return r.Close()
}
