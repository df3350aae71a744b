package fsm_test

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/redoubt-kv/redoubt/engine"
	"github.com/redoubt-kv/redoubt/fsm"
	"github.com/redoubt-kv/redoubt/fsm/fsmtest"
)

const start = 1_700_000_000_000

// replica is an FSM with the log that it has applied.
type replica struct {
	*fsm.FSM
	*fsmtest.Recorder
	t   testing.TB
	log [][]byte
}

func newReplica(t testing.TB, origin, epoch uint64, log ...[]byte) *replica {
	config, recorder := fsmtest.Config()
	r := &replica{FSM: fsm.New(config, origin, epoch), Recorder: recorder, t: t}
	t.Cleanup(r.Close)
	if log == nil {
		log = [][]byte{fsm.Open(42).Stamp(0)}
	}
	r.apply(log...)
	return r
}

func (r *replica) apply(entries ...[]byte) {
	r.t.Helper()
	for _, entry := range entries {
		r.log = append(r.log, entry)
		if err := r.Apply(uint64(len(r.log)), entry); err != nil {
			r.t.Fatal(err)
		}
	}
}

func (r *replica) batch(commands ...string) (*fsm.Request, *fsm.Batch) {
	req := fsmtest.Request(commands...)
	return req, r.NewBatch([]*fsm.Submission{req.Submit(true)})
}

func (r *replica) write(at int64, commands ...string) string {
	req, batch := r.batch(commands...)
	r.apply(batch.Proposal().Stamp(at))
	return fsmtest.Replies(req)
}

func (r *replica) read(at int64, commands ...string) string {
	req := fsmtest.Request(commands...)
	if r.Read(req, at) {
		return fsmtest.Replies(req) + "(needs the log)"
	}
	return fsmtest.Replies(req)
}

func expect(t *testing.T, got, want string) {
	t.Helper()
	if got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestABatchSentToSeveralLeadersIsAppliedOnce(t *testing.T) {
	r := newReplica(t, 1, 1)
	req, batch := r.batch("INCR n")
	r.apply(batch.Proposal().Stamp(start), batch.Proposal().Stamp(start+1))
	expect(t, fsmtest.Replies(req), ":1")
	expect(t, r.write(start, "INCR n"), ":2")
	r.apply(batch.Proposal().Stamp(start + 2))
	expect(t, newReplica(t, 2, 1, r.log...).read(start, "GET n"), "$1 2")
}

func TestLaterBatchesAndRestartsFenceOffWhatWasInFlight(t *testing.T) {
	r := newReplica(t, 1, 1)
	_, givenUp := r.batch("SET k abandoned")
	r.write(start, "SET k next")
	_, beforeCrash := r.batch("SET k crashed")
	r = newReplica(t, 1, 2, r.log...)
	r.apply(givenUp.Proposal().Stamp(start))
	expect(t, r.write(start, "GET k"), "$4 next")
	r.apply(beforeCrash.Proposal().Stamp(start))
	expect(t, r.read(start, "GET k"), "$4 next")
}

func TestAWithdrawnRequestIsAppliedButNotTouched(t *testing.T) {
	r := newReplica(t, 1, 1)
	gone, kept := fsmtest.Request("INCR n", "INCR n"), fsmtest.Request("INCR n")
	batch := r.NewBatch([]*fsm.Submission{gone.Submit(true), kept.Submit(true)})
	batch.Submissions[0].MarkSent()
	if sent, ok := batch.Submissions[0].Withdraw(); !sent || !ok {
		t.Fatalf("Withdraw = %v, %v", sent, ok)
	}
	r.apply(batch.Proposal().Stamp(start))
	expect(t, fsmtest.Replies(gone)+"|"+fsmtest.Replies(kept), "|:3")
}

func TestAKeyIsGoneOnlyByTheLogsClock(t *testing.T) {
	r := newReplica(t, 1, 1)
	r.write(start, "SET k v PX 100")
	expect(t, r.read(start+60, "PTTL k"), ":40")
	expect(t, r.read(start+101, "EXISTS other", "GET k"), ":0(needs the log)")
	expect(t, r.read(start+101, "DBSIZE"), "(needs the log)")
	r.apply(fsm.Tick().Stamp(start + 101))
	expect(t, r.write(start-5000, "GET k"), "$-1") // a leader with a slow clock
	if data, _ := r.Deadlines(); data != 0 || r.Clock() != start+101 {
		t.Errorf("next deadline %d, clock %d", data, r.Clock())
	}
}

func TestClientsOfAnEarlierRunHearNothingAndTakeNothing(t *testing.T) {
	r, other := newReplica(t, 1, 1), newReplica(t, 2, 1)
	r.write(start, "SUBSCRIBE c", "BLPOP q 0")
	_, publish := other.batch("PUBLISH c hello")
	r.apply(publish.Proposal().Stamp(start))
	expect(t, strings.Join(r.Events(), ","), "push 1 *3 $7 message $1 c $5 hello")

	r = newReplica(t, 1, 2, r.log...)
	expect(t, r.write(start, "RPUSH q x", "LLEN q", "PUBLISH c again"), ":1 :1 :0")
	expect(t, strings.Join(r.Events(), ","), "")
}

func TestDropReleasesANodesWaiters(t *testing.T) {
	r := newReplica(t, 1, 1)
	r.write(start, "BLPOP q 0")
	r.apply(fsm.Drop(1).Stamp(start))
	expect(t, r.write(start, "RPUSH q x", "LLEN q"), ":1 :1")
	expect(t, strings.Join(r.Events(), ","), "dropped")
}

func TestRestoreKeepsDuplicateSuppressionAndReportsLostReplies(t *testing.T) {
	behind, leader := newReplica(t, 1, 1), newReplica(t, 2, 1)
	_, batch := behind.batch("INCR n")
	leader.apply(batch.Proposal().Stamp(start))
	var file bytes.Buffer
	if err := leader.Freeze().Write(&file); err != nil {
		t.Fatal(err)
	}
	if behind.Restore(bytes.NewReader(file.Bytes()[:file.Len()-1])) == nil || behind.Applied() != 1 {
		t.Fatal("a truncated snapshot was restored")
	}
	if err := behind.Restore(&file); err != nil {
		t.Fatal(err)
	}
	if err := <-batch.Submissions[0].Done(); !errors.Is(err, fsm.ErrRepliesLost) {
		t.Errorf("the open batch ended with %v", err)
	}
	expect(t, behind.Freeze().Digest(), leader.Freeze().Digest())
	behind.log = leader.log
	behind.apply(batch.Proposal().Stamp(start))
	expect(t, behind.read(start, "GET n"), "$1 1")
}

func TestTheLeaderAnswersAPrefixOfForwardedReads(t *testing.T) {
	r := newReplica(t, 1, 1)
	r.write(start, "SET a 1", "SET brief 1 PX 5", "SETRANGE big 2000000 x")
	requests := []*fsm.Request{fsmtest.Request("GET a", "GET brief", "GET a"), fsmtest.Request("GET big"), fsmtest.Request("STRLEN a")}
	var submissions []*fsm.Submission
	for _, req := range requests {
		submissions = append(submissions, req.Submit(true))
	}
	answers, _, err := r.AnswerReads(fsm.ForwardReads(nil, submissions), start+10)
	if err != nil {
		t.Fatal(err)
	}
	r.FinishReads(submissions, answers)
	for i, want := range []string{"$1 1", "", ":1"} {
		expect(t, fsmtest.Replies(requests[i]), want)
	}
}

func TestAReplyOverTheLimitBecomesAnError(t *testing.T) {
	r := newReplica(t, 1, 1)
	req, batch := r.batch("SETRANGE k 5000 x", "GET k", "STRLEN k")
	req.Out.Limit = 1000
	r.apply(batch.Proposal().Stamp(start))
	expect(t, fsmtest.Replies(req), ":5001 -ERR the command ran, but its reply is over the limit of pending reply bytes :5001")
}

func TestADamagedEntryIsNeverApplied(t *testing.T) {
	r := newReplica(t, 1, 1)
	_, batch := r.batch("SET k v")
	entry, before := batch.Proposal().Stamp(start), r.Freeze().Digest()
	for bit := range 8 * len(entry) {
		damaged := slices.Clone(entry)
		damaged[bit/8] ^= 1 << (bit % 8)
		if r.Apply(2, damaged) == nil {
			t.Fatalf("bit %d went unnoticed", bit)
		}
	}
	expect(t, r.Freeze().Digest(), before)
}

// FuzzEntry holds that whatever a leader accepts, every replica can apply.
func FuzzEntry(f *testing.F) {
	for _, commands := range [][]string{{"SET k v", "GET k"}, {"WATCH k", "BLPOP q 1"}, {"SUBSCRIBE c", "EXEC"}} {
		_, batch := newReplica(f, 1, 1).batch(commands...)
		f.Add([]byte(batch.Proposal()))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		r, p := newReplica(t, 2, 1), fsm.Proposal(slices.Clip(data))
		_, _, _ = r.AnswerReads(data, start)
		if accepted, err := p.CheckBatch(1) == nil, r.Apply(2, p.Stamp(start)); accepted && err != nil {
			t.Errorf("accepted, but: %v", err)
		}
	})
}

func (r *replica) backup() []byte {
	var file bytes.Buffer
	if err := r.Freeze().Write(&file); err != nil {
		r.t.Fatal(err)
	}
	return file.Bytes()
}

func (r *replica) restore(file []byte) {
	req := fsmtest.Request("REDOUBT UPLOAD id 0 file", fmt.Sprint("REDOUBT RESTORE id ", len(file)))
	req.Ops[0].Args[4] = file
	r.apply(r.NewBatch([]*fsm.Submission{req.Submit(true)}).Proposal().Stamp(start))
	if got := fsmtest.Replies(req); got != "+OK +OK" {
		r.t.Fatal(got)
	}
}

func TestARestoredBackupsSettingsAreInForce(t *testing.T) {
	r := newReplica(t, 1, 1)
	file := r.backup()
	expect(t, r.write(start, "CONFIG SET maxmemory 1", "SET k v")[:8], "+OK -OOM")
	var before, after uint64
	r.Inspect(func(s *engine.State) { before = s.SettingsRevision() })
	r.restore(file)
	if r.Inspect(func(s *engine.State) { after = s.SettingsRevision() }); after == before {
		t.Error("the server would not notice the new settings")
	}
	expect(t, r.write(start, "SET k v"), "+OK")
}

func TestAPipelineOfRunawayScriptsStaysShort(t *testing.T) {
	r := newReplica(t, 1, 1)
	const runaway = "EVAL repeat(tostring)(1)until(false) 0"
	r.write(start, "CONFIG SET script-max-steps 100000")
	for range 2 {
		if got := r.write(start, runaway, runaway); strings.Count(got, "of 100000 steps") != 1 || strings.Count(got, "of 1000 steps") != 1 {
			t.Error(got)
		}
	}
}

func TestARestoreKeepsTheLiveLocksAndNotTheBackups(t *testing.T) {
	r := newReplica(t, 1, 1)
	r.write(start, "LOCK.ACQUIRE a old 9000", "LOCK.ACQUIRE b old 9000")
	file := r.backup()
	r.write(start, "LOCK.RELEASE a old", "LOCK.RELEASE b old", "LOCK.ACQUIRE a new 9000")
	r.restore(file)
	expect(t, r.write(start, "LOCK.GUARD a 3", "LOCK.RELEASE a old", "EXISTS b"), "+OK :0 :0")
	expect(t, r.write(start+9001, "DBSIZE"), ":0")
}

func TestTheEntryThatDropsAWaiterDoesNotServeIt(t *testing.T) {
	for _, p := range []fsm.Proposal{fsm.Drop(1), fsm.Recovered()} {
		r := newReplica(t, 1, 1)
		r.write(start, "LOCK.ACQUIRE k holder 100", "LOCK.ACQUIRE k waiter 100 WAIT 0")
		r.apply(p.Stamp(start + 200))
		expect(t, r.read(start+200, "EXISTS k"), ":0")
	}
}

func TestReleaseEndsTheOwnersWait(t *testing.T) {
	r := newReplica(t, 1, 1)
	r.write(start, "LOCK.ACQUIRE k a 100", "LOCK.ACQUIRE k b 100 WAIT 0", "LOCK.ACQUIRE k c 100 WAIT 0", "LOCK.ACQUIRE k b 100 WAIT 0")
	expect(t, r.write(start, "LOCK.RELEASE k b", "LOCK.RELEASE k a"), ":0 :1")
	expect(t, strings.Join(r.Events(), ","), "wake 2 $-1,wake 4 $-1,wake 3 :2")
}
