package fsm_test

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/redoubt-kv/redoubt/engine"
	"github.com/redoubt-kv/redoubt/fsm"
	"github.com/redoubt-kv/redoubt/fsm/fsmtest"
)

// slowly returns a script, as one word, that takes more than a turn before it makes a call.
func slowly(call string) string {
	return "for--[[]]i=1,6e5--[[]]do--[[]]end;return(redis.call(" + call + "))"
}

func TestASlowPipelineGetsOneTurnInEachEntry(t *testing.T) {
	slowIncr := "EVAL " + slowly("'incr','n'") + " 0"
	for level, want := range map[uint64][]string{
		1: {":1 :2 :3 :4 | :5"},
		2: {":1 :2 | :3", ":1 :2 :4 | :5", ":1 :2 :4 :6 | :7"},
	} {
		r := newReplica(t, 1, 1)
		if level == 2 {
			r = newRaisedReplica(t, 1)
		}
		slow := fsmtest.Request("INCR n", slowIncr, slowIncr, "INCR n")
		for _, replies := range want {
			other := fsmtest.Request("INCR n")
			other.Ops[0].Conn = 2
			batch := r.NewBatch([]*fsm.Submission{slow.Submit(true), other.Submit(true)})
			r.apply(batch.Proposal().Stamp(start), batch.Proposal().Stamp(start)) // as after a failover
			for _, s := range batch.Submissions {
				expect(t, fmt.Sprint(<-s.Done()), "<nil>")
			}
			expect(t, fsmtest.Replies(slow)+" | "+fsmtest.Replies(other), replies)
		}
		expect(t, newReplica(t, 2, 1, r.log...).Freeze().Digest(), r.Freeze().Digest())
	}
}

func TestASlowPipelineIsNotLoggedOverAndOver(t *testing.T) {
	const valueBytes = 1 << 20
	r, slow := newRaisedReplica(t, 1), "EVAL "+slowly("'incr','n'")+" 0"
	req := fsmtest.Request(slow, slow, slow, slow, slow, "SET k "+strings.Repeat("v", valueBytes), "STRLEN k")
	for !req.Answered() {
		s := req.Submit(true)
		r.apply(r.NewBatch([]*fsm.Submission{s}).Proposal().Stamp(start))
		expect(t, fmt.Sprint(<-s.Done()), "<nil>")
	}
	expect(t, fsmtest.Replies(req), ":1 :2 :3 :4 :5 +OK :1048576")
	expect(t, fmt.Sprint(len(bytes.Join(r.log, nil))/valueBytes, " times"), "2 times")
}

// interruption runs once, when a script is about to make its call.
type interruption func()

func (i interruption) Begin(call engine.Call) {
	if call.InScript {
		i()
	}
}

func (interruption) End(engine.Call, error) {}

func TestASlowReadHoldsUpNoWrite(t *testing.T) {
	r, script := newRaisedReplica(t, 1), slowly("'lrange','l',0,-1")
	r.write(start, "RPUSH l a", "SCRIPT LOAD "+script)
	req := fsmtest.Request("EVAL_RO " + script + " 0")
	req.Tracer = interruption(func() { expect(t, r.write(start, "LSET l 0 b", "RPUSH l c", "SCRIPT FLUSH"), "+OK :2 +OK") })
	if r.Read(req, start) {
		t.Fatal("it needs the log")
	}
	expect(t, fsmtest.Replies(req), "*1 $1 a")
	expect(t, r.read(start, "LRANGE l 0 -1"), "*2 $1 b $1 c")
}

func TestASlowReadOfWhatAForkLacksGoesToTheLog(t *testing.T) {
	r, script := newRaisedReplica(t, 1), slowly("'pubsub','numpat'")
	r.write(start, "SCRIPT LOAD "+script)
	expect(t, r.read(start, "EVAL_RO "+script+" 0"), "(needs the log)")
}

func TestTheLeaderLeavesASlowReadToTheFollower(t *testing.T) {
	r, script := newRaisedReplica(t, 1), slowly("'get','k'")
	r.write(start, "SET k v", "SCRIPT LOAD "+script)
	req := fsmtest.Request("GET k", "EVAL_RO "+script+" 0", "GET k")
	submissions := []*fsm.Submission{req.Submit(true)}
	answers, _, err := r.AnswerReads(fsm.ForwardReads(nil, submissions), start)
	if err != nil {
		t.Fatal(err)
	}
	r.FinishReads(submissions, answers)
	expect(t, fsmtest.Replies(req), "$1 v")
}

// Under the race detector this shows that a fork shares nothing that a write changes.
func TestSlowReadsSeeOneMomentBesideWrites(t *testing.T) {
	const members = 300
	r := newRaisedReplica(t, 1)
	const script = "for--[[]]i=1,11e4--[[]]do--[[]]end;local--[[]]c=redis.call;return{c('llen','l'),#c('lrange','l',0,-1),#c('smembers','s')," +
		"#c('zrange','z',0,-1),#c('hkeys','h'),#c('xrange','x','-','+'),c('strlen','b'),#c('keys','k*'),#c('sinter','s','s'),#c('sort_ro','l')}"
	r.write(start, "SCRIPT LOAD "+script)
	var readers sync.WaitGroup
	var written atomic.Bool
	for range 2 {
		readers.Go(func() {
			for !written.Load() {
				counts := bytes.Fields([]byte(r.read(start, "EVAL_RO "+script+" 0")))
				for _, count := range counts[1:] {
					if len(counts) != 11 || !bytes.Equal(count, counts[1]) {
						t.Errorf("a read saw %s", counts)
						return
					}
				}
			}
		})
	}
	for i := range members {
		n := fmt.Sprint(i)
		r.write(start, "RPUSH l "+n, "SADD s m"+n, "ZADD z 1 m"+n, "HSET h f"+n+" v", "XADD x * f v", "APPEND b x", "SET k"+n+" v EX 100")
	}
	written.Store(true)
	readers.Wait()
}

func TestWritesWaitForViewsOnlyWhileMemoryIsShort(t *testing.T) {
	var short atomic.Bool
	config, recorder := fsmtest.Config()
	config.ShortOfMemory = func(int64) bool { return short.Load() }
	r := &replica{FSM: fsm.New(config, 1, 1), Recorder: recorder, t: t}
	defer r.Close()
	r.apply(fsm.Open(42).Stamp(0), fsm.Raise(2).Stamp(0))

	slowGet := slowly("'get','n'")
	r.write(start, "SCRIPT LOAD "+slowGet)
	reader, writer := io.Pipe()
	view, ended := r.Freeze(), make(chan error)
	go func() { ended <- view.Write(writer) }()
	if _, err := reader.Read(make([]byte, 1)); err != nil { // the view is open, and stuck
		t.Fatal(err)
	}
	expect(t, r.write(start, "INCR n"), ":1")

	short.Store(true)
	reply := make(chan string)
	go func() { reply <- r.write(start, "INCR n") }()
	<-r.ViewsWanted()
	expect(t, r.read(start, "GET n"), "$1 1")
	slowReply := make(chan string, 1)
	go func() { slowReply <- r.read(start, "EVAL_RO "+slowGet+" 0") }()
	select {
	case <-slowReply:
		t.Fatal("a slow read opened another view while the write waited")
	case <-time.After(200 * time.Millisecond):
	}
	_ = reader.Close()
	if err := <-ended; !errors.Is(err, io.ErrClosedPipe) {
		t.Errorf("the view's writing ended with %v", err)
	}
	expect(t, <-reply, ":2")
	<-slowReply
	select {
	case <-r.ViewsWanted():
		t.Error("views are still wanted")
	default:
	}
}

func TestTheMemoryLimitIsTheClustersAndNotABackups(t *testing.T) {
	const limit = 256 << 20
	r, other := newRaisedReplica(t, 1), newRaisedReplica(t, 2)
	unlimited := r.backup()
	r.apply(fsm.LimitMemory(limit).Stamp(start))
	if err := other.Restore(bytes.NewReader(r.backup())); err != nil {
		t.Fatal(err)
	}
	restore := fsmtest.Request("REDOUBT UPLOAD id 0 file", fmt.Sprint("REDOUBT RESTORE id ", len(unlimited)))
	restore.Ops[0].Args[4] = unlimited
	r.apply(r.NewBatch([]*fsm.Submission{restore.Submit(true)}).Proposal().Stamp(start))
	expect(t, fsmtest.Replies(restore), "+OK +OK")
	for _, replica := range []*replica{r, other} {
		expect(t, fmt.Sprint(replica.NodeLimit(), " ", strings.Fields(replica.write(start, "SETBIT k 800000000 1"))[0]), fmt.Sprint(limit, " -OOM"))
	}
}
