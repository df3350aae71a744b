package api

import (
	"regexp"
	"testing"
)

func TestOnceIsRepeatedThroughAnotherNode(t *testing.T) {
	nodes := startNodes(t, 3)
	nodes[1].dial().send("SADD s a b c d e f").expect(":6")
	first := nodes[1].dial().send("ONCE r 100000 SPOP s 3").receive()
	for _, n := range nodes {
		if again := n.dial().send("ONCE r 100000 SPOP s 3").receive(); string(again.Raw) != string(first.Raw) {
			t.Errorf("the reply was %q, and is repeated as %q", first.Raw, again.Raw)
		}
	}
	nodes[2].dial().send("SCARD s").expect(":3")
}

func TestOnceKeepsWhatItRefusesOutOfTheLog(t *testing.T) {
	n := startNode(t)
	c := n.dial()
	for _, call := range []string{"AUTH secret", "AUHT secret", "ACL SETUSER u >secret", "CONFIG SET requirepass secret", "ONCE s 1 AUTH secret"} {
		c.send("ONCE r 1000 "+call, "MULTI", "ONCE r 1000 "+call, "EXEC").expect("-...", "+OK", "-...", "-EXECABORT ...")
	}
	// Only what is refused on arrival counts as rejected.
	if got := c.info("cmdstat_once"); !regexp.MustCompile(`^calls=0,.*rejected_calls=10,`).MatchString(got) {
		t.Errorf("the statistics of ONCE are %q", got)
	}
}

func TestOnceShowsItsCommandToTheServer(t *testing.T) {
	n := startNode(t)
	c := n.dial()
	c.send("COMMAND GETKEYS ONCE r 1 MSET a 1 b 2", "COMMAND GETKEYS ONCE r 1 EVAL s 1 a b").expect(`["r" "a" "b"]`, `["r" "a"]`)

	c.send("HELLO 3").receive()
	c.send("CLIENT TRACKING ON", "ONCE read 100000 GET k").expect("+OK", "null")
	writer := n.dial()
	m := n.dial().send("MONITOR").expect("+OK")
	writer.send("ONCE r 100000 INCR k", "ONCE r 100000 INCR k", "ECHO end").expect(":1", ":1", `"end"`)
	c.expect(`push["invalidate" ["k"]]`)

	stamp := regexp.MustCompile(`^.*?\] `)
	for _, want := range []string{`"ONCE" "r" "100000" "INCR" "k"`, `"INCR" "k"`, `"ONCE" "r" "100000" "INCR" "k"`, `"ECHO" "end"`} {
		if got := stamp.ReplaceAllString(string(m.receive().Text), ""); got != want {
			t.Errorf("the monitor shows %s, want %s", got, want)
		}
	}
}
