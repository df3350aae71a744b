package fsm

import (
	"math/bits"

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
	flagDirective // from feature level 2
	flagsEnd
)

func appendOps(b []byte, ops []engine.Op) []byte {
	for i := range ops {
		op := &ops[i]
		flags := wire.Bit(op.RESP3)*flagRESP3 | wire.Bit(op.Watching)*flagWatching | wire.Bit(op.NoTouch)*flagNoTouch
		flags |= wire.Bit(op.User != engine.DefaultUser)*flagUser | wire.Bit(op.Directive)*flagDirective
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

// encodedSize returns exactly how much appendOps appends.
func encodedSize(ops []engine.Op) (size int) {
	const flagsSize = 1
	for i := range ops {
		op := &ops[i]
		size += uintSize(uint64(op.Kind)) + flagsSize + uintSize(uint64(op.DB)) + uintSize(op.Conn) + uintSize(op.Ticket)
		size += uintSize(uint64(1+len(op.Queued))) + argsSize(op.Args)
		if op.User != engine.DefaultUser {
			size += uintSize(op.User)
		}
		for _, args := range op.Queued {
			size += argsSize(args)
		}
	}
	return size
}

func argsSize(args [][]byte) int {
	size := uintSize(uint64(len(args)))
	for _, arg := range args {
		size += uintSize(uint64(len(arg))) + len(arg)
	}
	return size
}

func uintSize(n uint64) int { return int(uint(bits.Len64(n|1)+6) / 7) }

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
	// checking drops the arguments, whose slices can take many times the bytes of an entry.
	checking bool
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
		RESP3: flags&flagRESP3 != 0, Watching: flags&flagWatching != 0, NoTouch: flags&flagNoTouch != 0, Directive: flags&flagDirective != 0,
	}
	commands := r.Count()
	if flags&flagUser != 0 {
		d.op.User = r.Uint()
	}
	ok := commands > 0 && kind < uint64(engine.OpKinds) && flags < flagsEnd && db < engine.Databases
	for i := 0; ok && i < commands; i++ {
		count := r.Count()
		switch {
		case d.checking:
			for range count {
				r.Bytes()
			}
		case i == 0:
			d.op.Args = d.readArgs(r, count)
			if commands > 1 {
				d.op.Queued = make([][][]byte, 0, commands-1)
			}
		default:
			d.op.Queued = append(d.op.Queued, d.readArgs(r, count))
		}
		ok = count > 0 || i == 0 && d.op.Kind != engine.OpCommand
	}
	if !ok {
		r.Fail()
		return nil
	}
	return &d.op
}

func (d *opDecoder) readArgs(r *wire.Reader, count int) [][]byte {
	if count > cap(d.args)-len(d.args) {
		// Nothing is copied over: the commands so far keep the old space.
		d.args = make([][]byte, 0, max(count, min(2*cap(d.args), keptArgs)))
	}
	start := len(d.args)
	for range count {
		d.args = append(d.args, r.Bytes())
	}
	return d.args[start:len(d.args):len(d.args)]
}

func (d *opDecoder) check(ops []byte) error {
	d.checking = true
	r := wire.NewReader(ops)
	for d.next(&r) != nil {
	}
	return r.Close()
}
