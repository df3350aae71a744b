package raftnode

import (
	"errors"
	"log/slog"
	"net"
	"testing"
	"time"

	"github.com/redoubt-kv/redoubt/fsm/fsmtest"
)

func TestANodeServesAndLeavesADirectoryThatCanBeInspected(t *testing.T) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	addr := listener.Addr().String()
	config := Config{Dir: t.TempDir(), Name: "n1", Listener: listener, PeerAddr: addr, Tuning: DefaultTuning(), Logger: slog.New(slog.DiscardHandler)}
	config.CommandTimeout = time.Minute
	config.FSM, _ = fsmtest.Config()
	n, err := Open(config)
	if err != nil {
		t.Fatal(err)
	}
	write, read := fsmtest.Request("SET k v"), fsmtest.Request("GET k")
	err = errors.Join(n.Write(write, time.Now()), n.Read(read, FromHere, time.Now()), n.Snapshot())
	status, members, metrics := n.Status(), n.Members(), n.Metrics()
	if err := errors.Join(err, n.Close(), n.Err()); err != nil {
		t.Fatal(err)
	}
	if got := fsmtest.Replies(read); got != "$1 v" || status.Role != "leader" || len(members) != 1 || members[0].ID != status.ID || metrics.SnapshotBytes == 0 {
		t.Errorf("it read %q, with %+v, %+v and %+v", got, status, members, metrics)
	}

	<-n.Done()
	if err := n.Write(fsmtest.Request("DEL k"), time.Now()); !errors.Is(err, ErrUnavailable) || Uncertain(err) {
		t.Errorf("a write after Close: %v", err)
	}
	d, err := Inspect(config.Dir, nil)
	if err != nil || d.ID != status.ID || d.Cluster != status.Cluster || d.SnapshotIndex != status.SnapshotIndex || d.Members[0] != (StoredMember{"n1", addr, true}) {
		t.Errorf("%+v: %v", d, err)
	}
}
