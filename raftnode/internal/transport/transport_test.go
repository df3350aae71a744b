package transport

import (
	"bytes"
	"errors"
	"io"
	"log/slog"
	"net"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/hashicorp/raft"

	"github.com/redoubt-kv/redoubt/raftnode/internal/peer"
	"github.com/redoubt-kv/redoubt/raftnode/internal/store"
)

// newTransport returns a transport whose inbox the test reads. Its Raft is an idle
// follower that only gives it a term.
func newTransport(t *testing.T, id string, listening bool) *Transport {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	network := peer.New(l, peer.Node{ID: id}, time.Minute, slog.New(slog.DiscardHandler))
	network.SetCluster("c")
	link := network.Link(0)
	tr := New(t.Context(), Config{
		Link: link, Self: peer.Node{ID: id, Addr: l.Addr().String()}, Heartbeat: time.Millisecond, Snapshotting: new(sync.Mutex), Sync: func(uint64) error { return nil },
		SnapshotIndex: func() uint64 { return 0 }, Stalled: func() bool { return false }, Listening: func() bool { return listening },
		FlushTerm: func() error { return nil }, CheckRoom: func(int) error { return nil }, Failed: func() {}, Received: func(error) {}, FirstIndex: func() uint64 { return 0 },
		Entries: new(store.Log), AppendBytes: func() int64 { return 1 << 40 },
		Uptime: func() time.Duration { return time.Duration(time.Now().UnixNano()) },
	})
	config, memory := raft.DefaultConfig(), raft.NewInmemStore()
	config.LocalID, config.LogLevel = raft.ServerID(id), "off"
	_, unused := raft.NewInmemTransport("")
	r, err := raft.NewRaft(config, nil, memory, memory, raft.NewInmemSnapshotStore(), unused)
	if err != nil {
		t.Fatal(err)
	}
	tr.Attach(r)
	link.Serve(tr.Handle)
	t.Cleanup(func() {
		network.Close()
		network.Wait()
		tr.Wait()
		_ = r.Shutdown().Error()
	})
	return tr
}

// deliverAppend sends req and returns the messages that reached Raft for it.
func deliverAppend(t *testing.T, from, to *Transport, req raft.AppendEntriesRequest) (got []*raft.AppendEntriesRequest) {
	sent := make(chan error, 1)
	go func() {
		sent <- from.AppendEntries(raft.ServerID(to.Self.ID), to.LocalAddr(), &req, new(raft.AppendEntriesResponse))
	}()
	for {
		select {
		case rpc := <-to.Consumer():
			got = append(got, rpc.Command.(*raft.AppendEntriesRequest))
			rpc.Respond(&raft.AppendEntriesResponse{Term: req.Term, Success: true}, nil)
		case err := <-sent:
			if err != nil {
				t.Fatal(err)
			}
			return got
		}
	}
}

func entries(after uint64, n, size int) (list []*raft.Log) {
	for i := range uint64(n) {
		list = append(list, &raft.Log{Index: after + 1 + i, Term: 2, Data: make([]byte, size)})
	}
	return list
}

func TestAHeartbeatOfANewTermGoesThroughTheMainLoop(t *testing.T) {
	leader, follower := newTransport(t, "a", false), newTransport(t, "b", false)
	follower.SetHeartbeatHandler(func(raft.RPC) { t.Error("the fast path was taken") })
	if got := deliverAppend(t, leader, follower, raft.AppendEntriesRequest{Term: 2}); len(got) != 1 {
		t.Errorf("the main loop got %d messages", len(got))
	}
}

func TestAHeartbeatIsAnsweredWhileTheMainLoopIsBusy(t *testing.T) {
	leader, follower := newTransport(t, "a", false), newTransport(t, "b", false)
	for range 2 * inboxSize {
		var resp raft.AppendEntriesResponse
		if err := leader.AppendEntries("b", follower.LocalAddr(), new(raft.AppendEntriesRequest), &resp); err != nil || !resp.Success {
			t.Fatalf("%+v, %v", resp, err)
		}
	}
	follower.Stalled = func() bool { return true }
	if leader.AppendEntries("b", follower.LocalAddr(), new(raft.AppendEntriesRequest), new(raft.AppendEntriesResponse)) == nil {
		t.Error("a node with a stalled disk answered")
	}
}

func TestALeaderWithAStalledDiskFallsSilent(t *testing.T) {
	leader, follower := newTransport(t, "a", false), newTransport(t, "b", false)
	leader.Stalled = func() bool { return true }
	for _, req := range []raft.AppendEntriesRequest{{Term: 2}, {Term: 2, PrevLogEntry: 5, LeaderCommitIndex: 5}} {
		if err := leader.AppendEntries("b", follower.LocalAddr(), &req, new(raft.AppendEntriesResponse)); !errors.Is(err, errStalled) {
			t.Errorf("%+v: %v", req, err)
		}
	}
}

// Raft empties its log for a snapshot, and would then store older entries there.
func TestAnAppendThatWaitsBehindASnapshotLosesWhatThatHolds(t *testing.T) {
	leader, follower := newTransport(t, "a", false), newTransport(t, "b", false)
	var snapshotIndex atomic.Uint64
	follower.SnapshotIndex = snapshotIndex.Load
	follower.Admit = func(uint64, Assurance) error { return nil }
	var calls sync.WaitGroup
	defer calls.Wait()
	calls.Go(func() {
		_, _ = follower.install(snapshotOffer{raft.InstallSnapshotRequest{Term: 2, LastLogIndex: 9}, Assurance{}}, strings.NewReader(""))
	})
	endOfCandidacy := <-follower.Consumer()
	endOfCandidacy.Respond(new(raft.AppendEntriesResponse), nil)
	install := <-follower.Consumer()
	calls.Go(func() {
		_ = leader.AppendEntries("b", follower.LocalAddr(), &raft.AppendEntriesRequest{Term: 2, Entries: entries(0, 3, 1)}, new(raft.AppendEntriesResponse))
	})
	for !follower.Appending() {
		time.Sleep(time.Millisecond)
	}
	snapshotIndex.Store(9)
	install.Respond(new(raft.InstallSnapshotResponse), nil)
	late := <-follower.Consumer()
	late.Respond(&raft.AppendEntriesResponse{Term: 2, Success: true}, nil)
	if stale := late.Command.(*raft.AppendEntriesRequest).Entries; len(stale) > 0 {
		t.Errorf("Raft was given %d entries", len(stale))
	}
}

func TestPipeliningIsDeclined(t *testing.T) {
	if _, err := newTransport(t, "a", false).AppendEntriesPipeline("b", ""); !errors.Is(err, raft.ErrPipelineReplicationNotSupported) {
		t.Error(err)
	}
}

func TestLargeAppendsAreSplitAndCommitOnlyWhatTheyMatch(t *testing.T) {
	leader, follower := newTransport(t, "a", false), newTransport(t, "b", false)
	got := deliverAppend(t, leader, follower, raft.AppendEntriesRequest{
		Term: 2, PrevLogEntry: 10, PrevLogTerm: 1, LeaderCommitIndex: 100, Entries: entries(10, 5, maxAppendBytes/2),
	})
	want := [][4]uint64{{10, 1, 2, 12}, {12, 2, 2, 14}, {14, 2, 1, 15}}
	if len(got) != len(want) {
		t.Fatalf("%d messages", len(got))
	}
	for i, req := range got {
		if part := [4]uint64{req.PrevLogEntry, req.PrevLogTerm, uint64(len(req.Entries)), req.LeaderCommitIndex}; part != want[i] {
			t.Errorf("part %d has previous index, term, entries and commit %v, want %v", i, part, want[i])
		}
	}
}

// madeUpEntries have the sizes that it lists by index, and it counts what is fetched whole.
type madeUpEntries struct {
	sizes   []int
	fetched atomic.Int64
}

func (m *madeUpEntries) data(e *raft.Log) []byte {
	return bytes.Repeat([]byte{byte(e.Index)}, m.sizes[e.Index])
}

func (m *madeUpEntries) DataSize(e *raft.Log) int { return m.sizes[e.Index] }

func (m *madeUpEntries) Data(e *raft.Log) ([]byte, error) {
	m.fetched.Add(int64(m.sizes[e.Index]))
	return m.data(e), nil
}

func (m *madeUpEntries) WriteData(e *raft.Log, w io.Writer) error {
	_, err := w.Write(m.data(e))
	return err
}

func TestEntriesAreFetchedAMessageAtATimeAndLargeOnesStreamed(t *testing.T) {
	leader, follower := newTransport(t, "a", false), newTransport(t, "b", false)
	source := &madeUpEntries{sizes: []int{0, 400, 400, 400, 100_000, 1001, 1000}}
	leader.Entries, leader.AppendBytes = source, func() int64 { return 2000 }
	for _, id := range []string{"b", "c"} {
		leader.followers.needs(peer.Node{ID: id}, 2, 0)
	}
	sent := make(chan error, 1)
	go func() {
		sent <- leader.AppendEntries("b", follower.LocalAddr(), &raft.AppendEntriesRequest{Term: 2, Entries: entries(0, 6, 0)}, new(raft.AppendEntriesResponse))
	}()
	for i, want := range []struct{ entries, fetched int }{{2, 800}, {1, 400}, {1, 0}, {1, 0}, {1, 1000}} {
		rpc := <-follower.Consumer()
		got := rpc.Command.(*raft.AppendEntriesRequest).Entries
		if fetched := int(source.fetched.Swap(0)); len(got) != want.entries || fetched != want.fetched || !bytes.Equal(got[0].Data, source.data(got[0])) {
			t.Fatalf("message %d has %d entries, the first of %d bytes, and %d were fetched", i, len(got), len(got[0].Data), fetched)
		}
		rpc.Respond(&raft.AppendEntriesResponse{Term: 2, Success: true}, nil)
	}
	if err := <-sent; err != nil {
		t.Error(err)
	}
}

func TestAListeningFollowerIsToldOfCommitsAsFarAsItMatches(t *testing.T) {
	leader, follower := newTransport(t, "a", false), newTransport(t, "b", true)
	deliverAppend(t, leader, follower, raft.AppendEntriesRequest{Term: 2, Entries: entries(0, 3, 1)})
	follower.LearnCommit(1, 2) // an earlier leader's word says nothing about this log
	leader.Announce(2, 7)
	if req := (<-follower.Consumer()).Command.(*raft.AppendEntriesRequest); req.LeaderCommitIndex != 3 || req.Term != 2 || string(req.ID) != "a" {
		t.Errorf("Raft was given %+v", req)
	}
}

func FuzzDecodeAppend(f *testing.F) {
	encode := func(req *raft.AppendEntriesRequest) []byte {
		payload, _ := encodeAppend(nil, req, new(store.Log), 0) // the entries have their data
		return payload
	}
	f.Add(encode(&raft.AppendEntriesRequest{Term: 2, PrevLogEntry: 4, Entries: entries(4, 2, 3)}))
	f.Fuzz(func(t *testing.T, payload []byte) {
		if req, err := decodeAppend("a", payload); err == nil {
			if again, err := decodeAppend("a", encode(req)); err != nil || matched(again) != matched(req) {
				t.Errorf("does not survive encoding: %v", err)
			}
		}
	})
}
