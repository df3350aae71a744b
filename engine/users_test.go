package engine_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/redoubt-kv/redoubt/engine"
	"github.com/redoubt-kv/redoubt/engine/enginetest"
)

// userSession is a connection to a cluster whose replies are checked.
type userSession struct {
	t    *testing.T
	conn enginetest.Conn
}

func newUserSession(t *testing.T, cluster *enginetest.Cluster) userSession {
	conn, err := cluster.Dial()
	if err != nil {
		t.Fatal(err)
	}
	return userSession{t, conn}
}

func (s userSession) ask(args ...string) string {
	s.t.Helper()
	reply, err := enginetest.Do(s.conn, args...)
	if err != nil {
		s.t.Fatal(err)
	}
	return enginetest.Format(reply)
}

func (s userSession) want(line, part string) {
	s.t.Helper()
	if got := s.ask(strings.Fields(line)...); !strings.Contains(got, part) {
		s.t.Fatalf("%.80s: got %.200s, want %s", line, got, part)
	}
}

func keyPatterns(n int) (rules string) {
	for i := range n {
		rules += fmt.Sprintf(" ~p%d:*", i)
	}
	return rules
}

func TestUsersAreBoundedByTheirShareOfMemory(t *testing.T) {
	cluster := enginetest.NewCluster(2, 1)
	cluster.SetNodeLimit(4 << 20) // 32 KiB for users
	s, rules := newUserSession(t, cluster), keyPatterns(110)
	for i := range 4 {
		s.want(fmt.Sprint("ACL SETUSER u", i, " +@all", rules), "OK")
	}
	s.want("ACL SETUSER more"+rules, "OOM command not allowed: the users")
	s.want("ACL GETUSER more", "nil")

	cluster.SetNodeLimit(1 << 20) // they are now far above their share
	s.want("ACL SETUSER u0 ~another", "OOM")
	for _, line := range []string{"ACL SETUSER u0 -get -@admin", "ACL SETUSER u0 off", "ACL SETUSER u1 resetkeys ~one", "CONFIG SET requirepass pw"} {
		s.want(line, "OK")
	}
	s.want("ACL DELUSER u0 u2 u3", "3")
	s.want("ACL SETUSER more ~one", "OK")
}

func TestCheckingManyPatternsCountsAsWork(t *testing.T) {
	cluster := enginetest.NewCluster(2, 1)
	admin, ann := newUserSession(t, cluster), newUserSession(t, cluster)
	admin.want("ACL SETUSER ann on nopass +@all ~*aaaaaaaa?b"+keyPatterns(500)+" ~k", "OK")
	admin.want("CONFIG SET command-max-steps 20000 script-max-steps 20000", "OK")
	ann.want("AUTH ann any", "OK")
	ann.want("DEL k k", "0")
	if steps := cluster.Nodes[0].Steps(); steps < 1000 || steps > 2000 {
		t.Errorf("two keys against 500 patterns take %d steps", steps)
	}
	const overBudget = "command-max-steps"
	ann.want("DEL"+strings.Repeat(" k", 100), overBudget)
	ann.want("EXISTS"+strings.Repeat(" k", 100), overBudget)
	ann.want("DEL "+strings.Repeat("a", 20_000)+"b", overBudget)
	admin.want("ACL DRYRUN ann DEL"+strings.Repeat(" k", 100), overBudget)
	for _, call := range []string{"call", "acl_check_cmd"} {
		script := "for i = 1, ARGV[1] do redis." + call + "('del', 'k') end return 1"
		if few, many := ann.ask("EVAL", script, "0", "5"), ann.ask("EVAL", script, "0", "50"); few != ":1" || !strings.Contains(many, "script-max-steps") {
			t.Errorf("redis.%s gives %s 5 times, and %s 50 times", call, few, many)
		}
	}
}

func TestRedact(t *testing.T) {
	table := engine.NewTable()
	for line, want := range map[string]string{
		"GET auth":                            "GET auth",
		"AUTH u p":                            "AUTH - -",
		"HELLO":                               "HELLO",
		"HELLO 3 SETNAME auth":                "HELLO 3 SETNAME auth",
		"HELLO 3 AUTH u p SETNAME n":          "HELLO 3 AUTH - - SETNAME n",
		"HELLO 3 SETNAME n AUTH u p AUTH u p": "HELLO 3 SETNAME n AUTH - - - - -",
		"HELLO 3 AUHT u p":                    "HELLO 3 - - -",
		"MIGRATE h 1 k 0 5 AUTH p":            "MIGRATE h 1 k 0 5 AUTH -",
		"ACL SETUSER u on":                    "ACL SETUSER - -",
		"CONFIG SET maxmemory 1":              "CONFIG SET maxmemory 1",
		"CONFIG SET maxmemory 1 tls-key-file-pass p a b": "CONFIG SET maxmemory 1 tls-key-file-pass - - -",
		"CONFIG SET maxmemory masterauth p":              "CONFIG SET maxmemory - -",
		"CONFIG SET REQUIREPASS p":                       "CONFIG SET REQUIREPASS -",
	} {
		args := enginetest.Bytes(strings.Fields(line))
		got := engine.Redact(table, args)
		wanted := enginetest.Bytes(strings.Fields(strings.ReplaceAll(want, " -", " (redacted)")))
		if !slices.EqualFunc(got, wanted, slices.Equal) || !slices.EqualFunc(args, enginetest.Bytes(strings.Fields(line)), slices.Equal) {
			t.Errorf("%s is shown as %s, and left as %s", line, got, args)
		}
	}
}
