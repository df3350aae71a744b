package engine_test

import (
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/redoubt-kv/redoubt/engine"
	"github.com/redoubt-kv/redoubt/engine/enginetest"
)

func TestPathRulesAndOnceWaitForLevel2(t *testing.T) {
	s := atLevel1(engine.Family{})
	commands := []string{"ACL SETUSER u ^app^web/", "ACL SETUSER u (%R^app^web/ +@config)", "ONCE r 1000 SET k v"}
	for _, command := range commands {
		if got := applyWords(s, command); !strings.HasPrefix(got, "-ERR '") || !strings.Contains(got, "needs feature level 2") {
			t.Errorf("%s: %s", command, got)
		}
	}
	s.Raise(engine.Level2)
	for _, command := range commands {
		if got := applyWords(s, command); got != "+OK" {
			t.Errorf("at level 2, %s: %s", command, got)
		}
	}
}

// The calls have their keywords, paths and prefixes in any order, so that a Path that reads
// them otherwise than its handler lets one through.
func TestNoCallReachesAPathOutsideItsRule(t *testing.T) {
	const callsPerCommand = 2000
	cluster, r := enginetest.NewCluster(1, 1), rand.New(rand.NewPCG(*firstSeed, 0))
	admin, ann := newUserSession(t, cluster), newUserSession(t, cluster)
	admin.want("ACL SETUSER ann on nopass +@all ^app^open/ ^app^PREFIX ^app^COUNT ^app^1", "OK")
	admin.want("CFG.SET app closed/a hidden", ":")
	admin.want("CFG.SET app secret hidden", ":")
	ann.want("AUTH ann any", "OK")
	const closed = "CFG.HISTORY app closed/a"
	before := admin.ask(strings.Fields(closed)...)
	for _, cmd := range cluster.Table.All {
		if cmd.Path == nil || cmd.Handler == nil {
			continue
		}
		words := append(keyword.FindAllString(strings.ReplaceAll(cmd.Syntax, "BLOCK", ""), -1), "open/", "closed/a", "", "0", "1")
		allowed := 0
		for range callsPerCommand {
			args := []string{cmd.Name, "app"}
			for range 1 + r.IntN(6) {
				args = append(args, words[r.IntN(len(words))])
			}
			reply := ann.ask(args...)
			if strings.Contains(reply, "hidden") {
				t.Fatalf("%q gives %s", args, reply)
			}
			if !strings.HasPrefix(reply, "-NOPERM") && !strings.HasPrefix(reply, "-ERR") {
				allowed++
			}
		}
		if allowed == 0 {
			t.Errorf("no call of %s was allowed", cmd.Name)
		}
	}
	admin.want(closed, before)
}

func TestPrefixesCountAsMemoryAndWork(t *testing.T) {
	cluster := enginetest.NewCluster(1, 1)
	cluster.SetNodeLimit(4 << 20) // 32 KiB for users
	s, prefix := newUserSession(t, cluster), strings.Repeat("p", 19_200)
	s.want("ACL SETUSER ann on nopass +@all ^app^"+prefix, "OK")
	s.want("ACL SETUSER bob ^app^"+prefix, "OOM")
	s.want("AUTH ann any", "OK")
	s.want("EVAL return(redis.acl_check_cmd('cfg.del','app','q')) 0", "nil")
	if steps := cluster.Nodes[0].Steps(); steps < 300 {
		t.Errorf("comparing the prefix took %d steps", steps)
	}
}
