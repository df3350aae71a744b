package fsm_test

import (
	"slices"
	"strings"
	"testing"

	"github.com/redoubt-kv/redoubt/engine"
	"github.com/redoubt-kv/redoubt/engine/enginetest"
	"github.com/redoubt-kv/redoubt/fsm"
)

func TestASummaryIsClippedPrintableAndWithoutSecrets(t *testing.T) {
	command := func(args ...string) [][]byte { return enginetest.Bytes(args) }
	req := fsm.Request{Ops: []engine.Op{
		{Kind: engine.OpRelease},
		{DB: 2, Args: command("SET", "a b", "\x1b[2J\xff", "", strings.Repeat("x", 100))},
		{Args: command("exec"), Queued: [][][]byte{command("CONFIG", "SET", "tls-key-file-pass", "secret")}},
		{Args: command(strings.Fields("DEL 1 2 3 4 5 6 7 8 9 10 11 12")...)},
		{Args: command("GET", "unshown")},
	}}
	entry := newReplica(t, 7, 1).NewBatch([]*fsm.Submission{req.Submit(true)}).Proposal().Stamp(start)
	got, err := fsm.Summarize(entry, fsm.Detail{MaxCommands: 5, Table: engine.NewTable()})
	want := []string{
		`[db 2] SET "a b" "\x1b[2J\xff" "" ` + strings.Repeat("x", 64) + "...(100 bytes)",
		"MULTI", "CONFIG SET tls-key-file-pass (redacted)", "exec", "DEL 1 2 3 4 5 6 7 8 9 10 11 ... (13 arguments)",
	}
	if err != nil || got.Kind != "batch" || got.Origin != 7 || got.Time.UnixMilli() != start || got.Commands != 6 || !slices.Equal(got.Shown, want) {
		t.Errorf("got %+v, %v", got, err)
	}
}

func TestASummaryNamesDirectivesWithoutTheirContents(t *testing.T) {
	flush := engine.Barrier{ID: 1, Action: engine.FlushAction, Committed: true}
	req := fsm.Directive(flush.Finish()...)
	req.Ops = append(req.Ops, fsm.Directive(engine.ScriptDirective("secret")...).Ops...)
	entry := newReplica(t, 7, 1).NewBatch([]*fsm.Submission{req.Submit(true)}).Proposal().Stamp(1)
	s, err := fsm.Summarize(entry, fsm.Detail{MaxCommands: 5, Table: engine.NewTable()})
	if err != nil || len(s.Shown) != 2 || s.Shown[0] != "barrier-finish flush" || strings.Contains(s.Shown[1], "secret") {
		t.Errorf("got %q, %v", s.Shown, err)
	}
}
