package fsm_test

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/redoubt-kv/redoubt/fsm"
	"github.com/redoubt-kv/redoubt/fsm/fsmtest"
)

func newRaisedReplica(t *testing.T, origin uint64) *replica {
	return newReplica(t, origin, 1, fsm.Open(42).Stamp(0), fsm.Raise(2).Stamp(0))
}

func (r *replica) entry(index uint64) ([]byte, error) { return r.log[index-1], nil }

// awaitCheck returns the digest of the last entry, which must be a check point.
func (r *replica) awaitCheck() fsm.Check {
	r.t.Helper()
	for deadline := time.Now().Add(time.Minute); time.Now().Before(deadline); time.Sleep(time.Millisecond) {
		if checks := r.Checks(); len(checks) > 0 && checks[len(checks)-1].Index == r.Applied() {
			return checks[len(checks)-1]
		}
	}
	r.t.Fatalf("no digest of entry %d: %v", r.Applied(), r.Checks())
	return fsm.Check{}
}

func TestTheLevelIsPartOfTheStateAndNeverFalls(t *testing.T) {
	r, other := newReplica(t, 1, 1), newReplica(t, 2, 1)
	for _, level := range []uint64{1, 2} {
		if err := other.Restore(bytes.NewReader(r.backup())); err != nil {
			t.Fatal(err)
		}
		if r.Level() != level || other.Level() != level {
			t.Errorf("at level %d, and %d by a snapshot, want %d", r.Level(), other.Level(), level)
		}
		r.apply(fsm.Raise(2).Stamp(start))
	}
	for _, level := range []uint64{0, 1, fsm.NewestLevel() + 1} {
		if err := r.Apply(9, fsm.Raise(level).Stamp(start)); err == nil || r.Level() != 2 {
			t.Errorf("raising to level %d gives %v, and level %d", level, err, r.Level())
		}
	}
}

func TestABackupChangesNoLevel(t *testing.T) {
	old, raised := newReplica(t, 1, 1), newRaisedReplica(t, 1)
	old.write(start, "SET k old")
	raised.write(start, "SET k raised")
	file := raised.backup()

	req := fsmtest.Request("REDOUBT UPLOAD id 0 file", fmt.Sprint("REDOUBT RESTORE id ", len(file)), "GET k")
	req.Ops[0].Args[4] = file
	old.apply(old.NewBatch([]*fsm.Submission{req.Submit(true)}).Proposal().Stamp(start))
	expect(t, fsmtest.Replies(req), "+OK -ERR the backup is of feature level 2, but the cluster is at level 1: finish its upgrade first $3 old")

	raised.restore(old.backup())
	expect(t, fmt.Sprint(raised.read(start, "GET k"), " at level ", raised.Level()), "$3 old at level 2")
}

func TestAReplayDigestsTheLastCheckPoint(t *testing.T) {
	r := newRaisedReplica(t, 1)
	r.write(start, "SETRANGE large 12000000 x")
	for i := range int64(20) {
		r.write(start+i*60_000, "INCR n")
		r.apply(fsm.CheckHere().Stamp(start + i*60_000))
	}
	if got, want := newReplica(t, 2, 1, r.log...).awaitCheck(), r.awaitCheck(); got != want {
		t.Errorf("got %v, want %v", got, want)
	}
	last := r.LatestCheckPoint()
	r.write(start+3600_000, "INCR n")
	if r.LatestCheckPoint() != last || last.Spacing < 6*time.Second {
		t.Errorf("the latest check point is %+v, after %+v", r.LatestCheckPoint(), last)
	}
}

func TestACopyCatchesUpUnheard(t *testing.T) {
	odd := newRaisedReplica(t, 1)
	odd.write(start, "SUBSCRIBE news", "SET k right")
	sound := newReplica(t, 2, 1, odd.log...)
	file := sound.backup()
	// Applied beside the log, as a bug would.
	_, stray := newReplica(t, 3, 1).batch("SET k wrong")
	if err := odd.Apply(odd.Applied(), stray.Proposal().Stamp(start)); err != nil {
		t.Fatal(err)
	}
	sound.write(start, "PUBLISH news once", "INCR n")
	sound.apply(fsm.CheckHere().Stamp(start))
	odd.apply(sound.log[len(odd.log):]...)
	odd.awaitCheck()

	load := func(file []byte) *fsm.Copy {
		loaded, err := odd.LoadCopy(bytes.NewReader(file))
		if err != nil {
			t.Fatal(err)
		}
		return loaded
	}
	ahead := newReplica(t, 3, 1, append(slices.Clone(sound.log), fsm.Tick().Stamp(start))...)
	compacted := func(uint64) ([]byte, error) { return nil, errors.New("compacted") }
	_, errAhead := odd.Adopt(load(ahead.backup()), odd.entry)
	_, errCompacted := odd.Adopt(load(file), compacted)
	if errAhead == nil || errCompacted == nil {
		t.Error("adopted a copy that could not be brought to the same entry")
	}
	expect(t, odd.read(start, "GET k"), "$5 wrong")

	if at, err := odd.Adopt(load(file), odd.entry); err != nil || at != sound.Applied() {
		t.Fatal(at, err)
	}
	expect(t, odd.Freeze().Digest(), sound.Freeze().Digest())
	expect(t, fmt.Sprint(odd.Checks()), "[]")
	odd.write(start, "PUBLISH news later")
	heard := strings.Join(odd.Events(), "; ")
	if strings.Count(heard, "once") != 1 || !strings.Contains(heard, "restored") || !strings.HasSuffix(heard, "later") {
		t.Errorf("clients heard %s", heard)
	}
}
