// Package record writes the recordings of package replay. It is run inside the
// export of a release, and may use only what every release exports.
//
// It has no other input than that source: seeds are fixed, and the clock is its own.
// It is driven by a test, because only a test can play transcripts.
package record

import (
	"bytes"
	"flag"
	"testing"

	"github.com/redoubt-kv/redoubt/api"
	"github.com/redoubt-kv/redoubt/engine"
	"github.com/redoubt-kv/redoubt/engine/enginetest"
	"github.com/redoubt-kv/redoubt/fsm"
	"github.com/redoubt-kv/redoubt/fsm/fsmtest"
	"github.com/redoubt-kv/redoubt/fsm/wire"
	"github.com/redoubt-kv/redoubt/integration/replay"
)

const (
	nodes       = 3
	startMillis = 1_700_000_000_000
	// The kinds of the entries fsm.Raise and fsm.LeaseTick, which the first release lacks.
	raiseKind, leaseTickKind = 6, 9
	// maxLeaseTicks keeps a long sleep short in the log. To leases, the rest of it is an outage.
	maxLeaseTicks = 64
)

var (
	table = api.Table()
	level = flag.Uint64("level", 1, "the feature level to record at")
	// These searches take most of the time, and the logs that are kept have their results.
	quick = flag.Bool("quick", false, "search for no prices and no rare effects")
)

// recorder stands in for a cluster: it proposes, stamps and applies entries.
type recorder struct {
	t       *testing.T
	log     replay.Log
	replica *fsm.FSM
	now     int64 // the leader's clock, in Unix milliseconds
	lastID  uint64

	// By origin. A proposer only encodes and numbers the batches of its node.
	proposers [1 + nodes]*fsm.FSM
	epochs    [1 + nodes]uint64
}

func newRecorder(t *testing.T, name string, seed uint64) *recorder {
	r := &recorder{t: t, log: replay.Log{Name: name}, replica: replay.NewReplica(table), now: startMillis}
	for origin := range uint64(nodes) {
		r.restart(origin + 1)
	}
	r.commit(fsm.Open(seed))
	if *level > 1 {
		r.commit(wire.AppendUints(nil, *level, raiseKind))
	}
	return r
}

// finish ends the recording.
func (r *recorder) finish() replay.Log {
	r.replica.Close()
	return r.log
}

func (r *recorder) check(err error) {
	if err != nil {
		r.t.Fatalf("%s, entry %d: %v", r.log.Name, len(r.log.Entries), err)
	}
}

// restart gives a node's next batch a new epoch.
func (r *recorder) restart(origin uint64) {
	r.epochs[origin]++
	r.proposers[origin] = fsm.New(fsm.Config{Table: table, Listener: new(fsmtest.Recorder)}, origin, r.epochs[origin])
}

func (r *recorder) newID() uint64 {
	r.lastID++
	return r.lastID
}

func (r *recorder) newBatch(origin uint64, ops []engine.Op) *fsm.Batch {
	request := &fsm.Request{Ops: ops}
	return r.proposers[origin].NewBatch([]*fsm.Submission{request.Submit(true)})
}

func (r *recorder) commit(p fsm.Proposal) { r.apply(p.Stamp(r.now)) }

func (r *recorder) apply(data []byte) {
	r.check(r.replica.Apply(r.replica.Applied()+1, data))
	r.log.Entries = append(r.log.Entries, replay.Entry{Data: data, Digest: replay.Digest(r.replica)})
}

// submit commits operations as one entry.
func (r *recorder) submit(origin uint64, ops ...engine.Op) {
	r.commit(r.newBatch(origin, ops).Proposal())
}

// do commits one command.
func (r *recorder) do(args ...string) { r.submit(1, command(args...)) }

func command(args ...string) engine.Op { return engine.Op{Conn: 1, Args: enginetest.Bytes(args)} }

// sleep passes time. Like a leader, it commits a tick only if something is due.
func (r *recorder) sleep(millis int64) {
	end := r.now + millis
	r.tickLeases(end)
	r.now = end
	data, waiter := r.replica.Deadlines()
	if data != 0 && data < r.now || waiter != 0 && waiter < r.now {
		r.commit(fsm.Tick())
	}
}

// tickLeases commits the lease ticks that are due before end.
func (r *recorder) tickLeases(end int64) {
	leases, ok := any(r.replica).(interface{ NextLeaseTick() int64 })
	for ticks := 0; ok && ticks < maxLeaseTicks; ticks++ {
		due := leases.NextLeaseTick()
		if due == 0 || due >= end {
			return
		}
		r.now = max(r.now, due+1)
		r.commit(wire.AppendUints(nil, 2, leaseTickKind))
	}
}

// read returns the reply to a command, and logs nothing.
func (r *recorder) read(args ...string) []byte {
	request := &fsm.Request{Ops: []engine.Op{command(args...)}}
	r.replica.Read(request, 0)
	return request.Out.Bytes()
}

func (r *recorder) snapshot() []byte {
	var file bytes.Buffer
	r.check(r.replica.Freeze().Write(&file))
	return file.Bytes()
}
