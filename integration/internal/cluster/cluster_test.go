package cluster

import (
	"fmt"
	"strings"
	"testing"
)

func TestNodesComeAndGo(t *testing.T) {
	must := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	c := StartFor(t, Config{})
	leader, err := c.Leader()
	must(err)
	conn, err := c.Others(leader)[0].Dial()
	must(err)
	defer conn.Close()
	replies, err := conn.Pipeline([]string{"SET", "a", "1"}, []string{"MGET", "a", "b"}, []string{"LLEN", "a"})
	must(err)
	if got := fmt.Sprint(replies); !strings.HasPrefix(got, "[OK [1 (nil)] -WRONGTYPE ") {
		t.Fatal(got)
	}

	leader.Pause()
	if next, err := c.Leader(); err != nil || next == leader {
		t.Fatalf("no successor to the paused leader: %v", err)
	}
	must(leader.Wipe())
	must(leader.Start())
	must(Eventually(leader.IsVoter))
	joined, err := c.Join()
	must(err)
	must(joined.Stop())
	must(c.StartAll())
	_, err = c.EqualDigests()
	must(err)
}

func TestAPatchThatDoesNotApplyFailsTheBuild(t *testing.T) {
	_, err := Build("stale", Patch{File: "cmd/redoubt/main.go", Old: "no such text"})
	if err == nil || !strings.Contains(err.Error(), "no longer applies") {
		t.Fatal(err)
	}
}
