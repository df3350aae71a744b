package security

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/redoubt-kv/redoubt/integration/internal/cluster"
)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// client is a connection whose every reply is checked.
type client struct {
	*cluster.Conn
	t *testing.T
}

func dial(t *testing.T, n *cluster.Node) client {
	t.Helper()
	conn, err := n.Dial()
	check(t, err)
	t.Cleanup(conn.Close)
	return client{conn, t}
}

func (c client) ask(line string) string {
	c.t.Helper()
	reply, err := c.Do(strings.Fields(line)...)
	check(c.t, err)
	return reply.String()
}

// want checks how the reply begins.
func (c client) want(line, prefix string) client {
	c.t.Helper()
	if got := c.ask(line); !strings.HasPrefix(got, prefix) {
		c.t.Fatalf("%.60s: got %q, want %q", line, got, prefix)
	}
	return c
}

func (c client) wantClosed() {
	c.t.Helper()
	if reply, err := c.Receive(); err == nil || errors.Is(err, os.ErrDeadlineExceeded) {
		c.t.Fatalf("still connected: %v, %v", reply, err)
	}
}

func TestUsersHoldOnEveryNodeThroughFailoverAndSnapshots(t *testing.T) {
	t.Parallel()
	c := cluster.StartFor(t, cluster.Config{Password: "root", Flags: []string{"--snapshot-entries=20"}})
	leader, err := c.Leader()
	check(t, err)
	n1, n2 := c.Others(leader)[0], c.Others(leader)[1]
	admin := dial(t, n1).want("CONFIG SET requirepass root", "OK")
	dial(t, n2).want("PING", "-NOAUTH").want("HELLO 3", "-NOAUTH HELLO").want("AUTH wrong", "-WRONGPASS").want("GET k", "-NOAUTH")
	admin.want("ACL SETUSER ann on >pw ~a:* &news &sport +@all -@admin", "OK")
	ann := dial(t, n2).want("HELLO 2 AUTH ann pw", "[server").want("SET a:1 v", "OK").want("GET b", "-NOPERM")
	ann.want("DEBUG DIGEST", "-NOPERM").want("REDOUBT STATUS", "-NOPERM").want("SYNC", "-NOPERM")
	dial(t, n2).want("AUTH root", "OK").want("ACL LOG 1", "[[count 1 reason command context toplevel object sync username ann")
	admin.want("ACL SETUSER ann ~b", "OK")
	ann.want("GET b", "(nil)")
	admin.want("ACL SETUSER ann resetkeys ~a:*", "OK")
	ann.want("GET b", "-NOPERM").want("MULTI", "OK").want("GET a:1", "QUEUED").want("CLIENT ID", "QUEUED")
	admin.want("ACL SETUSER ann -get -client", "OK")
	if got := ann.ask("EXEC"); strings.Count(got, "NOPERM ACLs rules changed") != 2 {
		t.Fatal(got)
	}

	news := dial(t, n2).want("AUTH ann pw", "OK").want("SUBSCRIBE news", "[subscribe")
	sport := dial(t, n2).want("AUTH ann pw", "OK").want("SUBSCRIBE sport", "[subscribe")
	admin.want("ACL SETUSER ann resetchannels &news +get", "OK").want("PUBLISH sport m", "")
	sport.wantClosed()
	news.want("PING", "[pong")

	// Enough entries for the others to drop the start of their logs.
	leader.Kill()
	check(t, cluster.Eventually(func() error {
		admin.ask("INCR entries")
		for _, n := range c.Live() {
			if info, err := n.Info("raft"); err != nil || info.Int("raft_first_index") <= 1 {
				return fmt.Errorf("%s has its whole log: %w", n.Name, err)
			}
			admin.ask("INCR entries")
		}
		return nil
	}))
	check(t, leader.Start())
	joined, err := c.Join()
	check(t, err)
	_, err = c.EqualDigests()
	check(t, err)
	if !strings.Contains(joined.Log(), "loaded a snapshot") {
		t.Error("the new node loaded no snapshot")
	}
	var sessions []client
	for _, n := range c.Nodes() {
		sessions = append(sessions, dial(t, n).want("GET a:1", "-NOAUTH").want("AUTH ann pw", "OK").want("GET a:1", "v").want("GET b", "-NOPERM"))
	}
	admin.want("ACL DELUSER ann", "1")
	for _, session := range sessions {
		session.wantClosed()
	}
	admin.want("ACL SETUSER bob on nopass +acl", "OK").want("AUTH bob x", "OK").want("ACL DELUSER bob", "1").wantClosed()
}

func TestARestartedNodeWithoutQuorumLetsNobodyIn(t *testing.T) {
	t.Parallel()
	c := cluster.StartFor(t, cluster.Config{Size: 2, Flags: []string{"--command-timeout=1s"}})
	n1, n2 := c.Nodes()[0], c.Nodes()[1]
	dial(t, n1).want("SET k v", "OK").want("SAVE", "OK")
	n2.Kill()
	dial(t, n1).want("PING", "PONG").want("READONLY STALE", "OK").want("GET k", "v")

	// The password is now in the log, but not in the snapshot that has the data.
	check(t, n2.Start())
	check(t, c.AwaitService())
	dial(t, n1).want("CONFIG SET requirepass root", "OK")
	cluster.Kill(n1, n2)
	check(t, n1.Start())
	dial(t, n1).want("READONLY STALE", "-UNAVAILABLE")
	dial(t, n1).want("AUTH default anything", "-UNAVAILABLE")
}

func TestPasswordsAreWrittenNowhere(t *testing.T) {
	t.Parallel()
	file := filepath.Join(t.TempDir(), "password")
	check(t, os.WriteFile(file, []byte("hunter-flag\n"), 0o600))
	n := cluster.StartFor(t, cluster.Config{Size: 1, Password: "hunter-flag", Flags: []string{"--password-file", file, "--log-level=debug"}}).Nodes()[0]
	dial(t, n).want("PING", "-NOAUTH").want("AUTH default x", "-WRONGPASS").want("DEL 1 2 3 4 5 6 7 8 9 10", "-ERR Protocol error: unauthenticated multibulk").wantClosed()
	dial(t, n).want("AUTH "+strings.Repeat("x", 16385), "-ERR Protocol error: unauthenticated bulk").wantClosed()

	monitor := dial(t, n).want("AUTH hunter-flag", "OK").want("MONITOR", "OK")
	c := dial(t, n).want("AUTH hunter-flag", "OK").want("RESET", "RESET").want("PING", "-NOAUTH").want("AUTH hunter-flag", "OK")
	c.want("CONFIG SET slowlog-log-slower-than 0", "OK")
	var seen strings.Builder
	for _, line := range []string{
		"ACL SETUSER ann on >hunter-1 >hunter-2 ~k +@all", "ACL SETUSER ann <hunter-2", "ACL SETUSER ann <hunter-3", "ACL SETUSER ann #hunter-4",
		"AUTH ann hunter-wrong", "HELLO 2 AUTH ann hunter-1", "CONFIG SET requirepass hunter-5", "CONFIG SET masterauth hunter-6",
		"MULTI", "ACL SETUSER ann >hunter-7", "CONFIG SET maxmemory 0 requirepass hunter-8", "ACL DRYRUN ann AUTH hunter-1", "AUTH ann hunter-7", "EXEC",
		"CONFIG GET requirepass", "ACL LIST", "ACL LOG", "SLOWLOG GET 100", "SAVE",
	} {
		seen.WriteString(c.ask(line) + "\n")
	}
	// A reply may repeat a mistake, as in Redis, but nothing else may keep it.
	const unknown, badRule = "-ERR Unknown option or number of arguments for CONFIG SET - ", "-ERR Error in ACL SETUSER modifier "
	for _, mistake := range [][2]string{
		{"CONFIG SET tls-key-file-pass hunter", unknown + "'tls-key-file-pass'"},
		{"CONFIG SET maxmemory 0 masteruser hunter", unknown + "'masteruser'"},
		{"CONFIG SET requirpass hunter", unknown + "'requirpass'"},
		{"CONFIG SET requirepass a hunter b", unknown + "'hunter'"},
		{"CONFIG SET requirepass a hunter", "-ERR syntax error"},
		{"CONFIG SET maxmemory x masterauth hunter", "-ERR CONFIG SET failed (possibly related to argument 'maxmemory')"},
		{"CONFIG SET port hunter", "-ERR CONFIG SET failed (possibly related to argument 'port') - can't set immutable config"},
		{"ACL SETUSER ann hunter", badRule + "'hunter': Syntax error"},
		{"ACL SETUSER ann on>hunter", badRule + "'on>hunter': Syntax error"},
		{"ACL SETUSER default ~k hunter", badRule + "'~k': Adding a pattern after the * pattern"},
		{"ACL SETUSER ann (+get hunter", "-ERR Unmatched parenthesis"},
		{"HELLO 2 ann hunter", "-ERR Syntax error in HELLO option 'ann'"},
		{"HELLO 2 AUTH ann two hunter", "-ERR Syntax error in HELLO option 'hunter'"},
		{"AUTH ann two hunter", "-ERR syntax error"},
		{"MIGRATE localhost 1 auth 0 5 AUTH2 ann hunter", "-ERR MIGRATE is not supported"},
		{"ACL DRYRUN ann MIGRATE localhost 1 k 0 5 AUTH hunter", "OK"},
	} {
		c.want(mistake[0], mistake[1]).want("MULTI", "OK").want("SET k 1", "QUEUED").want(mistake[0], "QUEUED").want("INCR k", "QUEUED")
		if got := c.ask("EXEC"); !strings.HasPrefix(got, "[OK "+mistake[1]) || !strings.HasSuffix(got, " 2]") {
			t.Errorf("%s in a transaction: %s", mistake[0], got)
		}
		seen.WriteString(c.ask("SLOWLOG GET 10") + c.ask("ACL LOG"))
	}
	seen.WriteString(c.ask("ECHO last"))
	dial(t, n).want("AUTH hunter-flag", "-WRONGPASS").want("AUTH hunter-8", "OK").want("AUTH ann hunter-7", "OK")
	for !strings.HasSuffix(seen.String(), `"ECHO" "last"`) {
		line, err := monitor.Receive()
		check(t, err)
		seen.WriteString(line.Text)
	}
	if text := seen.String() + n.Log(); strings.Contains(text, "hunter") || !strings.Contains(text, "SETUSER (redacted)") {
		t.Errorf("a password was shown, or its command was not:\n%s", text)
	}
	n.Kill() // or it may rename a file between the listing and the reading
	check(t, filepath.WalkDir(n.Dir, func(path string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() {
			return err
		}
		data, err := os.ReadFile(path)
		if bytes.Contains(data, []byte("hunter")) {
			t.Errorf("%s holds a password", path)
		}
		return err
	}))
}

func TestAConsumerNamedStreamsHidesNoKey(t *testing.T) {
	t.Parallel()
	for _, level := range []string{"1", "2"} {
		n := cluster.StartFor(t, cluster.Config{Size: 1, Flags: []string{"--max-feature-level=" + level}}).Nodes()[0]
		admin := dial(t, n).want("ACL SETUSER ann on >pw ~st* +@all", "OK")
		admin.want("XADD sec:x 1-1 f v", "1-1").want("XGROUP CREATE sec:x g 0", "OK")
		ann := dial(t, n).want("AUTH ann pw", "OK")
		ann.want("XREADGROUP COUNT 1 GROUP g streams streams sec:x >", "-NOPERM")
		ann.want("MULTI", "OK").want("XREADGROUP COUNT 1 GROUP g streams streams sec:x >", "-NOPERM")
	}
}
