// Package fulldisk tests what clients see of nodes whose disks fill up.
package fulldisk

import (
	"fmt"
	"log/slog"
	"net"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/redoubt-kv/redoubt/api"
	"github.com/redoubt-kv/redoubt/integration/internal/simdisk"
	"github.com/redoubt-kv/redoubt/raftnode"
)

const (
	mib      = 1 << 20
	capacity = 32 * mib // with a reserve of 4 MiB and a floor of 1 MiB
	patience = time.Minute
)

type node struct {
	*raftnode.Node
	t    *testing.T
	disk *simdisk.Disk
	conn *redis.Conn
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// start returns a cluster with the leader first.
func start(t *testing.T, size int) (nodes []node) {
	t.Parallel()
	logger, tuning := slog.New(slog.DiscardHandler), raftnode.DefaultTuning()
	tuning.CommandTimeout = patience
	var peers []net.Listener
	var founders []raftnode.Founder
	for i := range size {
		peers = append(peers, must(net.Listen("tcp", "127.0.0.1:0")))
		founders = append(founders, raftnode.Founder{Name: fmt.Sprint("n", i+1), PeerAddr: peers[i].Addr().String()})
	}
	for i, founder := range founders {
		clients, disk := must(net.Listen("tcp", "127.0.0.1:0")), simdisk.New(capacity)
		server := api.New(api.Config{Listener: clients, Limits: api.DefaultLimits(), Logger: logger})
		n := must(raftnode.Open(raftnode.Config{
			Dir: "/data", FS: disk.Mount(), Name: founder.Name, Listener: peers[i], PeerAddr: founder.PeerAddr,
			Founders: founders, Tuning: tuning, FSM: server.FSMConfig(), Logger: logger,
		}))
		server.Serve(n)
		client := redis.NewClient(&redis.Options{Addr: clients.Addr().String(), Protocol: 2, MaxRetries: -1, ReadTimeout: patience})
		t.Cleanup(func() {
			if err := n.Err(); err != nil {
				t.Errorf("%s stopped: %v", founder.Name, err)
			}
			_, _ = client.Close(), n.Close()
			server.Shutdown(patience)
		})
		nodes = append(nodes, node{n, t, disk, client.Conn()})
	}
	for _, n := range nodes {
		n.expect("DEL k", "0")
	}
	leader := max(0, slices.IndexFunc(nodes, func(n node) bool { return n.Status().Role == "leader" }))
	nodes[0], nodes[leader] = nodes[leader], nodes[0]
	return nodes
}

// do returns the reply to a command, which is split at spaces.
func (n node) do(command string) string {
	var args []any
	for _, word := range strings.Fields(command) {
		args = append(args, word)
	}
	reply, err := n.conn.Do(n.t.Context(), args...).Result()
	if err != nil {
		return err.Error()
	}
	return fmt.Sprint(reply)
}

func (n node) expect(command, part string) {
	n.t.Helper()
	if got := n.do(command); !strings.Contains(got, part) {
		n.t.Fatalf("%.40s: got %q, want %q", command, got, part)
	}
}

func (n node) await(command, part string) {
	n.t.Helper()
	for deadline := time.Now().Add(patience); time.Now().Before(deadline); time.Sleep(10 * time.Millisecond) {
		if strings.Contains(n.do(command), part) {
			return
		}
	}
	n.expect(command, part)
}

// load stores that many keys of 1 MiB.
func (n node) load(keys int) {
	for i := range keys {
		n.expect(fmt.Sprint("SET big", i, " ", strings.Repeat("x", mib)), "OK")
	}
}

func (n node) leaveFree(bytes int64) { n.disk.SetCapacity(n.disk.Used()+bytes, 0) }

func TestASnapshotWithoutRoomIsTriedAgain(t *testing.T) {
	n := start(t, 1)[0]
	n.load(8)
	n.leaveFree(6 * mib)
	n.await("INFO raft", "raft_disk_free_bytes:6291456")
	n.expect("SAVE", "no room for a snapshot")
	n.expect("INFO persistence", "rdb_last_bgsave_status:err")
	n.expect("SET k v", "OK")
	n.disk.SetCapacity(capacity, 0)
	n.await("INFO persistence", "rdb_last_bgsave_status:ok")
	n.expect("INFO persistence", "rdb_changes_since_last_save:0")
}

func TestOnlyGrowthIsRefusedAndDeletesEndThat(t *testing.T) {
	n := start(t, 1)[0]
	n.load(8)
	n.expect("RPUSH list 1 2", "2")
	n.leaveFree(3 * mib)
	n.await("SET k v", "MISCONF the disk of n1 is nearly full")
	for _, step := range [][2]string{
		{"EVAL return(1) 0", "MISCONF"}, {"FCALL f 0", "MISCONF"}, {"SCRIPT LOAD return(1)", "MISCONF"}, {"REDOUBT UPLOAD id 0 x", "MISCONF"},
		{"EVAL_RO return(7) 0", "7"}, {"SORT list", "[1 2]"}, {"STRLEN big0", "1048576"}, {"LPOP list", "1"}, {"EXPIRE list 100", "1"},
		{"MULTI", "OK"}, {"DEL list", "QUEUED"}, {"SET k v", "MISCONF"}, {"EXEC", "EXECABORT"},
		{"MULTI", "OK"}, {"DEL list", "QUEUED"}, {"EXEC", "[1]"},
		{"DEL big0 big1 big2 big3 big4 big5 big6", "7"},
	} {
		n.expect(step[0], step[1])
	}
	n.await("SET k v", "OK")
	n.expect("STRLEN big7", "1048576")
}

func TestExecIsRefusedIfTheDiskHasFilledSinceItsQueueBegan(t *testing.T) {
	n := start(t, 1)[0]
	n.expect("MULTI", "OK")
	n.expect("SET k v", "QUEUED")
	n.leaveFree(3 * mib)
	for n.CheckRoom() == nil {
		time.Sleep(10 * time.Millisecond)
	}
	n.expect("EXEC", "EXECABORT Transaction discarded because of: MISCONF")
	n.expect("EXISTS k", "0")
}

func TestTheClusterGrowsWhileAMajorityHasRoom(t *testing.T) {
	nodes := start(t, 3)
	first, second, roomy := nodes[0], nodes[1], nodes[2]
	first.load(4)
	for _, n := range nodes {
		n.expect("DBSIZE", "4")
		n.expect("SET k v", "OK")
		n.expect("DEL k", "1")
	}
	first.leaveFree(2 * mib)
	first.await("INFO raft", "raft_role:follower")
	first.expect("SET k v", "MISCONF")
	roomy.expect("SET k v", "OK")

	second.leaveFree(2 * mib)
	roomy.await("SET k v", "MISCONF")
	roomy.expect("SET k v", second.Status().Name)
	roomy.Members() // a survey without a verdict
	first.Members()
	roomy.expect("SET k v", "MISCONF")
	roomy.expect("DEL k", "1")

	second.disk.SetCapacity(capacity, 0)
	roomy.await("SET k v", "OK")
}
