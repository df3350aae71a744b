package replay

import (
	"encoding/binary"
	"fmt"
	"strings"

	"github.com/redoubt-kv/redoubt/engine"
	"github.com/redoubt-kv/redoubt/engine/enginetest"
	"github.com/redoubt-kv/redoubt/fsm"
	"github.com/redoubt-kv/redoubt/fsm/wire"
)

// The tests read entries for themselves, to print and count them: package fsm keeps
// its decoder private, and the format of what was recorded cannot change.

const (
	shownOps      = 8
	shownArgRunes = 300

	flagRESP3, flagWatching, flagNoTouch, flagUser = 1, 2, 4, 8
)

var (
	entryKinds = []string{"membership", "batch", "tick", "open", "drop", "recovered"}
	opKinds    = []string{"command", "release", "unblock", "unblock with an error", "touch"}
)

type parsedEntry struct {
	kind                    string
	stamp                   int64
	origin, epoch, sequence uint64
	ops                     []engine.Op
}

func nameOf(names []string, n uint64) string {
	if n < uint64(len(names)) {
		return names[n]
	}
	return fmt.Sprint("kind ", n)
}

func parseEntry(data []byte) (e parsedEntry) {
	if data == nil {
		return parsedEntry{kind: entryKinds[0]}
	}
	trailer := len(data) - fsm.TrailerBytes
	e.stamp = int64(binary.BigEndian.Uint64(data[trailer:]))
	r := wire.NewReader(data[:trailer])
	r.Uint() // the format
	e.kind = nameOf(entryKinds, r.Uint())
	if e.kind == "batch" {
		e.origin, e.epoch, e.sequence = r.Uint(), r.Uint(), r.Uint()
		for r.More() {
			e.ops = append(e.ops, parseOp(&r))
		}
	}
	return e
}

func parseOp(r *wire.Reader) engine.Op {
	kind, flags := r.Uint(), r.Uint()
	op := engine.Op{Kind: engine.OpKind(kind), DB: int(r.Uint()), Conn: r.Uint(), Ticket: r.Uint()}
	op.RESP3, op.Watching, op.NoTouch = flags&flagRESP3 != 0, flags&flagWatching != 0, flags&flagNoTouch != 0
	commands := make([][][]byte, r.Count())
	if flags&flagUser != 0 {
		op.User = r.Uint()
	}
	for i := range commands {
		for range r.Count() {
			commands[i] = append(commands[i], r.Bytes())
		}
	}
	op.Args, op.Queued = commands[0], commands[1:]
	return op
}

func (e parsedEntry) String() string {
	var b strings.Builder
	fmt.Fprintf(&b, "%s at %d ms", e.kind, e.stamp)
	if e.kind == "batch" {
		fmt.Fprintf(&b, " from node %d (epoch %d, sequence %d)", e.origin, e.epoch, e.sequence)
	}
	for i, op := range e.ops {
		if i == shownOps {
			fmt.Fprintf(&b, "\n    and %d more", len(e.ops)-i)
			break
		}
		fmt.Fprintf(&b, "\n    db %d, connection %d, user %d> ", op.DB, op.Conn, op.User)
		if op.Kind != engine.OpCommand {
			fmt.Fprintf(&b, "(%s, ticket %d) ", nameOf(opKinds, uint64(op.Kind)), op.Ticket)
		}
		b.WriteString(formatCommand(op.Args))
		for _, args := range op.Queued {
			b.WriteString("\n        " + formatCommand(args))
		}
	}
	return b.String()
}

// formatCommand shows of a script that the recorder wrapped only what is inside.
func formatCommand(args [][]byte) string {
	words := make([]string, len(args))
	for i, arg := range args {
		text := string(arg)
		body, wrapped := strings.CutPrefix(text, RelayStart)
		if wrapped {
			body, _, _ = strings.Cut(body, RelayEnd)
			text = "store the result of: " + body
		}
		words[i] = fmt.Sprintf("%.*s", shownArgRunes, enginetest.FormatCommand([]string{text}))
	}
	return fmt.Sprintf("%.*s", 4*shownArgRunes, strings.Join(words, " "))
}
