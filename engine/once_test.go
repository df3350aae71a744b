package engine_test

import (
	"bytes"
	"strings"
	"testing"

	"github.com/redoubt-kv/redoubt/engine"
	"github.com/redoubt-kv/redoubt/engine/enginetest"
)

// Whatever room there is, the command has run if and only if its record is there.
func TestOnceHasRoomForItsRecordOrRunsNothing(t *testing.T) {
	value, table := strings.Repeat("v", 600), engine.NewTable()
	for _, command := range []string{"SET k " + value, "COPY source k", "EVAL return(redis.call('COPY','source','k')) 0"} {
		const maxRoom, roomStep = 4000, 20
		ran := 0
		for room := 0; room < maxRoom; room += roomStep {
			c := newCrowd(table)
			c.send("RPUSH source "+value+value+value, 0)
			ceiling := c.state.UsedMemory() + int64(room)
			c.send("CONFIG SET memory-ceiling #", int(ceiling))
			reply := c.send("ONCE r 100000 "+command, 0)
			want := ":0\r\n"
			if !strings.HasPrefix(reply, "-OOM") {
				ran, want = ran+1, ":2\r\n"
			}
			if got := c.send("EXISTS r k", 0); got != want || c.state.UsedMemory() > ceiling {
				t.Fatalf("%.20s with room for %d: got %q, then %q keys and %d bytes of %d", command, room, reply, got, c.state.UsedMemory(), ceiling)
			}
		}
		if ran == 0 || ran == maxRoom/roomStep {
			t.Errorf("%.20s ran %d times, so the ceiling was not tried from both sides", command, ran)
		}
	}
}

func TestARestoredRecordRepeatsItsReply(t *testing.T) {
	s := newUserSession(t, enginetest.NewCluster(2, 1))
	s.want("ONCE r 100000 INCRBY n 7", ":7")
	payload, err := enginetest.Do(s.conn, "DUMP", "r")
	if err != nil {
		t.Fatal(err)
	}
	if got := s.ask("RESTORE", "copy", "100000", string(payload.Text)); got != "+OK" {
		t.Fatal(got)
	}
	s.want("ONCE copy 100000 INCRBY n 7", ":7")
	s.want("ONCE copy 100000 INCRBY n 8", "another command")
}

func TestADryRunOfOnceLeavesNoSecretForTheLog(t *testing.T) {
	for _, call := range []string{"ONCE r 1 AUTH secret", "once r 1 ONCE s 1 ACL SETUSER u >secret"} {
		logged := bytes.Join(engine.HashPasswords(bytes.Fields([]byte("ACL DRYRUN u "+call))), []byte(" "))
		if bytes.Contains(logged, []byte("secret")) {
			t.Errorf("the log gets %s", logged)
		}
	}
}
