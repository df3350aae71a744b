package fsm

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/redoubt-kv/redoubt/engine"
	"github.com/redoubt-kv/redoubt/fsm/wire"
)

// What a summary shows of one command.
const maxShownArgs, maxShownArgBytes = 12, 64

// OpenEntry is the Kind of a leader's first entry.
const OpenEntry = "open"

var kindNames = map[entryKind]string{
	kindBatch: "batch", kindTick: "tick", kindOpen: OpenEntry, kindDrop: "drop",
	kindRecovered: "recovered", kindRaise: "raise", kindCheck: "check", kindLimit: "limit",
	kindLeaseTick: "lease tick", kindAssign: "assign",
}

// Summary describes a log entry for an operator.
type Summary struct {
	Kind string
	Time time.Time // zero if the entry has none
	// Origin is the node whose clients sent a batch, or are dropped.
	Origin uint64
	// Commands counts those of clients, with the MULTI and EXEC of each transaction, and directives.
	Commands int
	// Shown is the first of them: clipped, printable, and without secrets.
	Shown []string
}

// Detail says how many of an entry's commands a Summary shows. The zero value shows none.
type Detail struct {
	MaxCommands int
	Table       *engine.Table // knows which arguments are secrets
}

// Summarize verifies an entry without applying it.
func Summarize(data []byte, detail Detail) (Summary, error) {
	e, err := parseEntry(data)
	if err != nil {
		return Summary{}, err
	}
	s := Summary{Kind: kindNames[e.kind], Origin: e.origin}
	if e.stamp != 0 {
		s.Time = time.UnixMilli(e.stamp).UTC()
	}
	var decoder opDecoder
	r := wire.NewReader(e.ops)
	for op := decoder.next(&r); op != nil; op = decoder.next(&r) {
		for _, args := range commandsOf(op) {
			s.Commands++
			if len(s.Shown) < detail.MaxCommands {
				s.Shown = append(s.Shown, showCommand(op.DB, engine.Redact(detail.Table, args)))
			}
		}
	}
	return s, r.Close()
}

// commandsOf returns an operation as its client sent it.
func commandsOf(op *engine.Op) [][][]byte {
	switch {
	case op.Kind != engine.OpCommand:
		return nil
	case op.Directive:
		return [][][]byte{engine.DescribeDirective(op.Args)}
	case engine.Is(op.Args[0], "exec"):
		return slices.Concat([][][]byte{{[]byte("MULTI")}}, op.Queued, [][][]byte{op.Args})
	}
	return [][][]byte{op.Args}
}

func showCommand(db int, args [][]byte) string {
	var words []string
	if db != 0 {
		words = append(words, fmt.Sprintf("[db %d]", db))
	}
	for _, arg := range args[:min(len(args), maxShownArgs)] {
		words = append(words, showArgument(arg))
	}
	if len(args) > maxShownArgs {
		words = append(words, fmt.Sprintf("... (%d arguments)", len(args)))
	}
	return strings.Join(words, " ")
}

// showArgument quotes whatever is not one plain word, so that no client's bytes reach a terminal.
func showArgument(arg []byte) string {
	text := string(arg[:min(len(arg), maxShownArgBytes)])
	if quoted := strconv.QuoteToASCII(text); text == "" || len(quoted) != len(text)+2 || strings.Contains(text, " ") {
		text = quoted
	}
	if len(arg) > maxShownArgBytes {
		text += fmt.Sprintf("...(%d bytes)", len(arg))
	}
	return text
}
