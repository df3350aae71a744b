package engine_test

import (
	"strings"
	"testing"

	"github.com/redoubt-kv/redoubt/engine/enginetest"
)

// A node of 6 MB has room for 1 MB of data, and 300 KB of working memory.
func TestKeysLargerThanWorkingMemory(t *testing.T) {
	const (
		noRoom    = "OOM command not allowed when it would take"
		noWorking = "OOM command not allowed: it needs more working memory"
		manyKeys  = "for i=1,9000 do redis.call('SET',i,'') end"
		longList  = "for i=1,900 do redis.call('RPUSH','l',string.rep('x',900)) end"
		largeHash = "for i=1,9000 do redis.call('HSET','h',i,'a value of some length') end"
	)
	for _, test := range []struct {
		script   string
		commands map[string]string // and how their errors begin
	}{
		{manyKeys, map[string]string{"KEYS *": "", "SCAN 0 COUNT 100000": ""}},
		{longList, map[string]string{"DUMP l": "", "LRANGE l 0 -1": "", "LREM l 0 x": "", "LMOVE l l LEFT RIGHT": "", "COPY l m": noRoom}},
		{largeHash, map[string]string{"HGETALL h": "", "HSCAN h 0 COUNT 100000": "", "DUMP h": ""}},
		{"redis.call('SETRANGE','s',800000,'x')", map[string]string{
			"GET s": "", "DUMP s": "", "SETBIT s 0 1": "", "APPEND s x": "",
			"SETRANGE s 900000 x": noWorking, "BITOP NOT s s": noWorking, "SETRANGE s 1000000 x": noRoom,
		}},
		{"redis.call('SETRANGE','s',5000,'x')", map[string]string{"LCS s s": noWorking}},
	} {
		cluster := enginetest.NewCluster(2, 1)
		conn, err := cluster.Dial()
		if err != nil {
			t.Fatal(err)
		}
		errorOf := func(args ...string) string {
			reply, err := enginetest.Do(conn, args...)
			if err != nil {
				t.Fatal(err)
			}
			if reply.Kind != '-' {
				return ""
			}
			return string(reply.Text)
		}
		if got := errorOf("EVAL", test.script, "0"); got != "" {
			t.Fatal(got)
		}
		cluster.SetNodeLimit(6_000_000)
		for command, want := range test.commands {
			if got := errorOf(strings.Fields(command)...); !strings.HasPrefix(got, want) || want == "" && got != "" {
				t.Errorf("%s: got the error %q, want %q", command, got, want)
			}
		}
	}
}
