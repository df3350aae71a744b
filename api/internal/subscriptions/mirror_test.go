package subscriptions

import (
	"bytes"
	"fmt"
	"runtime"
	"slices"
	"testing"

	"github.com/redoubt-kv/redoubt/engine"
	"github.com/redoubt-kv/redoubt/engine/resp"
)

var table = engine.NewTable()

func parse(command string) (*engine.Command, [][]byte) {
	args := bytes.Fields([]byte(command))
	return table.Named(args[0]), args
}

type fixture struct {
	*Mirror
	heard []bool
}

func newFixture() *fixture {
	f := new(fixture)
	f.Mirror = NewMirror(func(active bool) { f.heard = append(f.heard, active) })
	return f
}

// answer follows a command at a step of a run, up to its reply.
func (f *fixture) answer(step int, command, reply string) {
	cmd, args := parse(command)
	f.Await(step, cmd, args)
	var w resp.Writer
	w.Raw([]byte(reply + "\r\n"))
	f.Answered(step, &w)
}

func TestTheCopyFollowsOnlyWhatSucceeded(t *testing.T) {
	f := newFixture()
	for step, c := range [][2]string{
		{"SUBSCRIBE a b a", ":1"}, {"PSUBSCRIBE a p* q*", ":1"}, {"SSUBSCRIBE s", ":1"}, {"SUBSCRIBE refused", "-NOPERM"}, {"UNSUBSCRIBE b c", ":1"},
	} {
		f.answer(step, c[0], c[1])
	}
	f.RunEnded()
	if got := f.Counts(); got != [Kinds]int{1, 3, 1} || f.Len() != 5 || f.IsAwaiting() {
		t.Errorf("the counts are %v, %d in all", got, f.Len())
	}
	for command, want := range map[string]int{"PUNSUBSCRIBE": 3, "UNSUBSCRIBE x y": 2, "MGET a b": 1} {
		if got := f.RepliesTo(parse(command)); got != want {
			t.Errorf("%s gets %d replies, want %d", command, got, want)
		}
	}
	for step, command := range []string{"UNSUBSCRIBE", "PUNSUBSCRIBE", "SUNSUBSCRIBE"} {
		f.answer(step, command, ":0")
	}
	f.RunEnded()
	if f.Len() != 0 || !slices.Equal(f.heard, []bool{true, false}) {
		t.Errorf("%d subscriptions are left, and the connection heard %v", f.Len(), f.heard)
	}
}

func TestOnlyAClientThatWasToldOfSubscriptionsIsDisconnected(t *testing.T) {
	for name, c := range map[string]struct{ subscribed, changes, release, disconnect bool }{
		"a first subscription":   {changes: true, release: true},
		"a further subscription": {subscribed: true, changes: true, release: true, disconnect: true},
		"another command":        {subscribed: true},
	} {
		f := newFixture()
		if c.subscribed {
			f.answer(0, "SUBSCRIBE a", ":1")
			f.RunEnded()
		}
		if c.changes {
			f.answer(0, "SUBSCRIBE b", "-UNCERTAIN")
		}
		release, disconnect := f.RunFailed()
		if release != c.release || disconnect != c.disconnect || (f.Len() == 0) != c.release {
			t.Errorf("%s fails: release %v, disconnect %v, %d left", name, release, disconnect, f.Len())
		}
	}
}

func TestAConnectionKeepsNoRoomForNamesThatItLeft(t *testing.T) {
	names := make([][]byte, 50_000)
	for i := range names {
		names[i] = fmt.Append(nil, i)
	}
	liveHeap := func() int64 {
		var stats runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&stats)
		return int64(stats.HeapAlloc)
	}
	for _, left := range [][][]byte{names, nil} {
		f := newFixture()
		f.Apply(parse("SSUBSCRIBE stays"))
		f.Apply(table.Named([]byte("subscribe")), append([][]byte{nil}, names...))
		f.Apply(table.Named([]byte("unsubscribe")), append([][]byte{nil}, left...))
		count, before := f.Len(), liveHeap()
		f.Set = Set{}
		if kept := before - liveHeap(); kept > 512<<10 || count != 1 {
			t.Errorf("%d subscriptions keep %d bytes", count, kept)
		}
		runtime.KeepAlive(f)
	}
	runtime.KeepAlive(names)
}
