package operations

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/redoubt-kv/redoubt/integration/internal/cluster"
)

// issued is a lock token and a config revision that clients have seen.
type issued struct{ token, revision int64 }

func issue(t *testing.T, n *cluster.Node) issued {
	t.Helper()
	token := must(n.Do("LOCK.ACQUIRE", "lock", "me", "600000"))(t).Int()
	expect(t, n, "1", "LOCK.RELEASE", "lock", "me")
	return issued{token, must(n.Do("CFG.SET", "config", "path", fmt.Sprint(token)))(t).Int()}
}

// checkBreak checks that clients who knew the lost history can come to no harm.
func (lost issued) checkBreak(t *testing.T, n *cluster.Node) {
	t.Helper()
	if now := issue(t, n); now.token <= lost.revision || now.revision <= now.token || now.revision >= 1<<53 {
		t.Errorf("issued %+v after %+v", now, lost)
	}
	if reply, _ := n.Do("CFG.WATCH", "config", fmt.Sprint(lost.revision)); !reply.Is("COMPACTED") {
		t.Errorf("a watch from the lost history gave %v", reply)
	}
	if reply, _ := n.Do("CFG.GET", "config", "path", "AT", fmt.Sprint(lost.revision)); !reply.Is("COMPACTED") {
		t.Errorf("a read of the lost history gave %v", reply)
	}
}

func TestABackupRestoresIntoItsOwnClusterAndIntoANewOne(t *testing.T) {
	c, file := start(t), filepath.Join(t.TempDir(), "backup.rdb")
	n1, n2 := c.Nodes()[0], c.Nodes()[1]
	writeEntries(t, n1, 20)
	issue(t, n1)
	expect(t, n1, "OK", "ACL", "SETUSER", "revoked")
	expect(t, n1, "3000001", "SETRANGE", "several pieces", "3000000", "x")
	members := must(n1.Do("SMEMBERS", "set"))(t).String()
	succeeds(t, "backup", file, "--addr", n2.Addr)
	if out := succeeds(t, "inspect", file); !strings.Contains(out, "1 config") || !strings.Contains(out, "20 with a deadline") {
		t.Error(out)
	}
	writeEntries(t, n1, 5)
	expect(t, n1, "1", "ACL", "DELUSER", "revoked")
	issue(t, n1)
	lost := issue(t, n1)
	watcher := must(n1.Dial())(t)
	defer watcher.Close()
	must(watcher.Do("WATCH", "entries"))(t)
	subscriber := must(n1.Dial())(t)
	defer subscriber.Close()
	heard := must(subscriber.Do("CFG.SUBSCRIBE", "config", fmt.Sprint(lost.revision)))(t)

	refuses(t, "give --yes", "restore", file, "--addr", n2.Addr)
	expect(t, n1, "25", "GET", "entries")
	for _, target := range []*cluster.Cluster{c, cluster.StartFor(t, cluster.Config{Size: 1, Flags: []string{"--command-timeout=30s"}})} {
		nodes := target.Nodes()
		succeeds(t, "restore", "--yes", file, "--addr", nodes[len(nodes)-1].Addr)
		lost.checkBreak(t, nodes[0])
		expect(t, nodes[0], "20", "GET", "entries")
		expect(t, nodes[0], members, "SMEMBERS", "set")
		expect(t, nodes[0], map[bool]string{true: "[default]", false: "[default revoked]"}[target == c], "ACL", "USERS")
		must(target.EqualDigests())(t)
	}
	if replies := must(watcher.Pipeline([]string{"MULTI"}, []string{"EXEC"}))(t); !replies[1].Null {
		t.Error("a WATCH held through the restore")
	}
	for strings.HasPrefix(heard.String(), "[cfg.subscribe") || strings.HasPrefix(heard.String(), "[cfg.progress") {
		heard = must(subscriber.Receive())(t)
	}
	if !strings.HasPrefix(heard.String(), "[cfg.ended config 1 COMPACTED") {
		t.Errorf("a subscriber heard %v of the restore", heard)
	}
	cluster.Kill(c.Nodes()...)
	check(t, c.StartAll())
	expect(t, n2, "20", "GET", "entries")
	awaitMembers(t, 3, c.Nodes()...)
}

func TestABadBackupChangesNothing(t *testing.T) {
	c, file := start(t), filepath.Join(t.TempDir(), "backup.rdb")
	n := c.Nodes()[0]
	writeEntries(t, n, 5)
	succeeds(t, "backup", file, "--addr", n.Addr)
	sound := string(must(os.ReadFile(file))(t))
	expect(t, n, "6", "INCR", "entries")
	for _, bad := range []string{"not a backup", sound[:len(sound)-1], strings.Replace(sound, "entries", "Entries", 1)} {
		check(t, os.WriteFile(file, []byte(bad), 0o600))
		refuses(t, "not a sound Redoubt backup", "restore", "--yes", file, "--addr", n.Addr)
		refuses(t, "not a sound Redoubt backup", "inspect", file)
		// The nodes do not rely on that check.
		expect(t, n, "OK", "REDOUBT", "UPLOAD", "id", "0", bad)
		if reply, _ := n.Do("REDOUBT", "RESTORE", "id", fmt.Sprint(len(bad))); !strings.Contains(reply.Text, "not a sound backup") {
			t.Errorf("the node said %v", reply)
		}
		expect(t, n, "6", "GET", "entries")
	}
}

func TestOneSurvivorIsRecoveredIntoACluster(t *testing.T) {
	c := start(t)
	leader := must(c.Leader())(t)
	survivor := c.Others(leader)[0]
	writeEntries(t, survivor, 5)
	expect(t, survivor, "OK", "SAVE")
	issue(t, survivor)
	writeEntries(t, survivor, 5)
	refuses(t, "in use by a running node", "recover", "--yes", "--dir", survivor.Dir)
	survivor.Kill()
	gone := c.Live()
	issue(t, leader)
	lost := issue(t, leader)
	cluster.Kill(gone...)

	refuses(t, "only the other members had are lost", "recover", "--dir", survivor.Dir)
	refuses(t, "not a node's data directory", "recover", "--yes", "--dir", t.TempDir())
	succeeds(t, "recover", "--yes", "--dir", survivor.Dir)
	check(t, survivor.Start())
	expect(t, survivor, "10", "GET", "entries")
	lost.checkBreak(t, survivor)

	check(t, gone[0].Start()) // by mistake, with its old data
	awaitLog(t, survivor, "belongs to another cluster")
	for _, n := range gone {
		check(t, errors.Join(n.Wipe(), n.Start()))
	}
	awaitMembers(t, 3, c.Nodes()...)
	must(c.EqualDigests())(t)
}
