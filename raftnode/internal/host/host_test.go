package host

import (
	"errors"
	"fmt"
	"log/slog"
	"net"
	"strings"
	"testing"
	"time"

	"github.com/hashicorp/raft"

	"github.com/redoubt-kv/redoubt/raftnode/internal/store"
	"github.com/redoubt-kv/redoubt/raftnode/internal/survey"
	"github.com/redoubt-kv/redoubt/raftnode/internal/timing"
)

func noError(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func expectError(t *testing.T, err error, want string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), want) {
		t.Errorf("got %v, want an error with %q", err, want)
	}
}

func configFor(t *testing.T, dir string) Config {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	noError(t, err)
	return Config{
		Dir: dir, Name: "n1", Listener: listener, Logger: slog.New(slog.DiscardHandler),
		Timeouts: timing.Timeouts{Command: time.Second, Election: time.Second}, WallClock: time.Now, MaxClockSkew: time.Second,
	}
}

func open(t *testing.T, dir string) *Host {
	h, err := Open(configFor(t, dir))
	noError(t, err)
	return h
}

func TestAGroupOpensOnceInARunAndOnlyInACluster(t *testing.T) {
	h := open(t, t.TempDir())
	_, _, err := h.OpenGroup(1)
	expectError(t, err, "has not joined a cluster")
	h.Identity.Update(func(id *store.Identity) { id.Cluster = "c" })
	_, _, err = h.OpenGroup(-1)
	expectError(t, err, "cannot open group -1")
	for number := range 2 {
		_, release, err := h.OpenGroup(number)
		noError(t, err)
		noError(t, release())
		_, _, err = h.OpenGroup(number)
		expectError(t, err, "already been opened")
	}
	noError(t, h.Close())
}

func TestEachGroupHasItsOwnFindings(t *testing.T) {
	dir := t.TempDir()
	before := open(t, dir)
	noError(t, before.Findings(0).Update(func(f *store.Findings) { f.Copied = 3 }))
	noError(t, before.Findings(1).Update(func(f *store.Findings) { f.Diverged = 7 }))
	noError(t, before.Close())
	h := open(t, dir)
	if got := fmt.Sprint(h.Findings(0).Load(), h.Findings(1).Load(), h.Findings(2).Load()); got != "{0 0 0 3} {7 0 0 0} {0 0 0 0}" {
		t.Error(got)
	}
	if h.ID != before.ID || h.Epoch <= before.Epoch {
		t.Errorf("%s in epoch %d came back as %s in %d", before.ID, before.Epoch, h.ID, h.Epoch)
	}
	noError(t, h.Close())
}

func TestFailKeepsTheFirstCauseAndTellsEveryGroup(t *testing.T) {
	h, cause := open(t, t.TempDir()), errors.New("broken")
	var early, late bool
	h.OnStop(func() { early = true })
	h.Fail(cause)
	h.OnStop(func() { late = true })
	if !early || !late {
		t.Errorf("told early: %v, late: %v", early, late)
	}
	noError(t, h.Close())
	expectError(t, h.Err(), "broken")
}

func TestAnUnknownRunInALogBarsTheDirectory(t *testing.T) {
	dir := t.TempDir()
	first := open(t, dir)
	noError(t, first.Close())
	h := open(t, dir)
	noError(t, h.Identity.CheckEpoch(first.Epoch))
	expectError(t, h.Identity.CheckEpoch(first.Epoch+1), "older copy")
	expectError(t, h.Err(), "older copy")
	noError(t, h.Close())
	_, err := Open(configFor(t, dir))
	expectError(t, err, "an earlier start found that")
}

func TestTheClockFollowsOnlyAMajority(t *testing.T) {
	// The offsets of the three voters' wall clocks, with this node's first.
	for offsets, want := range map[[3]int64]string{
		{5000, 5900, 9000}: "5000 false",
		{1000, 9000, 9000}: "9000 true",
		{1000, 5000, 9000}: "0 false",
	} {
		k := Timekeeper{self: "0", clock: timing.NewClock(time.Now, time.Second), maxSkew: time.Second, logger: slog.New(slog.DiscardHandler)}
		var members []raft.Server
		reports := survey.Reports{}
		for i, offset := range offsets {
			id := fmt.Sprint(i)
			members = append(members, raft.Server{ID: raft.ServerID(id)})
			reports[id] = survey.Report{Status: survey.Status{ID: id}, ClockOffset: offset}
		}
		outvoted := k.Judge(members, reports)
		if got := fmt.Sprint(k.clock.Offset(), outvoted); got != want {
			t.Errorf("%v: got %s, want %s", offsets, got, want)
		}
	}
}
