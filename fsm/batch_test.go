package fsm_test

import (
	"runtime"
	"slices"
	"strings"
	"testing"

	"github.com/redoubt-kv/redoubt/engine"
	"github.com/redoubt-kv/redoubt/fsm"
	"github.com/redoubt-kv/redoubt/fsm/fsmtest"
)

func allocatedBy(f func()) int {
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	f()
	runtime.ReadMemStats(&after)
	return int(after.TotalAlloc - before.TotalAlloc)
}

// transaction returns a request with that many queued commands of three short arguments.
func transaction(commands int) *fsm.Request {
	req := fsmtest.Request("EXEC")
	req.Ops[0].Queued = slices.Repeat([][][]byte{fsmtest.Request("SET k v").Ops[0].Args}, commands)
	return req
}

func TestALargeRequestIsCopiedOnceOnItsWayToTheLog(t *testing.T) {
	const slack = 32 << 10
	r := newReplica(t, 1, 1)
	for name, req := range map[string]*fsm.Request{
		"one value":      fsmtest.Request("SET k " + strings.Repeat("x", 1<<20)),
		"many arguments": fsmtest.Request("DEL" + strings.Repeat(" k", 100_000)),
		"many commands":  transaction(50_000),
	} {
		var s *fsm.Submission
		waiting := allocatedBy(func() { s = req.Submit(true) })
		sending := allocatedBy(func() {
			batch := r.NewBatch([]*fsm.Submission{s})
			for range 3 {
				if err := fsm.Proposal(batch.Bytes()).CheckBatch(1); err != nil {
					t.Error(err)
				}
			}
			batch.Proposal().Stamp(start)
		})
		if waiting > slack || sending > s.Size()+slack {
			t.Errorf("%s: %d bytes take %d while they wait, and %d to be sent and checked", name, s.Size(), waiting, sending)
		}
	}
}

func TestASubmissionKnowsItsSize(t *testing.T) {
	req := transaction(2)
	for _, n := range []uint64{0, 127, 128, 1 << 14, 1<<64 - 1} {
		req.Ops = append(req.Ops, engine.Op{Conn: n, Ticket: n / 2, User: n, RESP3: true, Args: [][]byte{make([]byte, n%200)}})
	}
	if s := req.Submit(true); s.Size() != len(s.Encoded) {
		t.Errorf("%d, want %d", s.Size(), len(s.Encoded))
	}
}

func TestAWithdrawnRequestIsNotReadAgain(t *testing.T) {
	r := newReplica(t, 1, 1)
	large := strings.Repeat("x", 5000)
	for _, logged := range []bool{true, false} {
		gone, kept := fsmtest.Request("SET gone "+large), fsmtest.Request("EXISTS gone "+large)
		submissions := []*fsm.Submission{gone.Submit(true), kept.Submit(true)}
		submissions[0].Withdraw()
		if logged {
			r.apply(r.NewBatch(submissions).Proposal().Stamp(start))
		} else {
			answers, _, err := r.AnswerReads(fsm.ForwardReads(nil, submissions), start)
			if err != nil {
				t.Fatal(err)
			}
			r.FinishReads(submissions, answers)
		}
		expect(t, fsmtest.Replies(gone)+fsmtest.Replies(kept), ":0")
	}
}

func TestLargeReadsAndRepliesAreLeftToTheFollower(t *testing.T) {
	config, _ := fsmtest.Config()
	config.AnswerMemory = func() int64 { return 5000 }
	leader := &replica{FSM: fsm.New(config, 1, 1), t: t}
	defer leader.Close()
	leader.apply(fsm.Open(42).Stamp(0))
	leader.write(start, "SET long "+strings.Repeat("x", 2000), "SET short x")
	requests := []*fsm.Request{fsmtest.Request("GET " + strings.Repeat("k", 2<<20)), fsmtest.Request("GET long"), fsmtest.Request("GET short")}
	var submissions []*fsm.Submission
	for _, req := range requests {
		submissions = append(submissions, req.Submit(true))
	}
	forwarded := fsm.ForwardReads(nil, submissions)
	answers, _, err := leader.AnswerReads(forwarded, start)
	if err != nil || len(forwarded) > 100 {
		t.Fatalf("%d bytes were forwarded: %v", len(forwarded), err)
	}
	leader.FinishReads(submissions, answers)
	for i, want := range []string{"", "", "$1 x"} {
		expect(t, fsmtest.Replies(requests[i]), want)
	}
}

func TestDecodingTakesOneSliceForEachArgumentAndCommand(t *testing.T) {
	const commands, sliceBytes = 50_000, 24
	entry := newReplica(t, 1, 1).NewBatch([]*fsm.Submission{transaction(commands).Submit(true)}).Proposal().Stamp(start)
	if got, want := allocatedBy(func() { fsm.ChangesUsers(entry) }), 4*commands*sliceBytes; got > want*11/10 {
		t.Errorf("%d bytes, want about %d", got, want)
	}
}
