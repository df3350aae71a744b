package fsm_test

import (
	"bytes"
	"fmt"
	"strconv"
	"strings"
	"testing"

	"github.com/redoubt-kv/redoubt/fsm"
)

// number returns the reply to a command that gives an integer.
func (r *replica) number(at int64, command string) int64 {
	r.t.Helper()
	reply := r.write(at, command)
	n, err := strconv.ParseInt(strings.TrimPrefix(reply, ":"), 10, 64)
	if err != nil {
		r.t.Fatalf("%s: %s", command, reply)
	}
	return n
}

// tickUntil writes the ticks that a leader would, and returns how many.
func (r *replica) tickUntil(end int64) (ticks int) {
	for due := r.NextLeaseTick(); due != 0 && due < end; due = r.NextLeaseTick() {
		r.apply(fsm.LeaseTick().Stamp(due + 1))
		ticks++
	}
	return ticks
}

func TestAnOutageCostsALeaseHalfASecond(t *testing.T) {
	r := newRaisedReplica(t, 1)
	id := r.number(start, "LEASE.GRANT l 5000")
	r.write(start, "SET bound 1", fmt.Sprint("LEASE.BIND l ", id, " bound"), "SET plain 1 PX 5000")
	r.tickUntil(start + 2000)
	lastTick := r.Clock()

	// A leader without a quorum still stamps what it is sent, and may commit it all later.
	const back = start + 60_000
	for at := lastTick; at <= back; at += 400 {
		r.write(at, "INCR n")
	}
	r.apply(fsm.LeaseTick().Stamp(back))
	restored := newReplica(t, 2, 1)
	if err := restored.Restore(bytes.NewReader(r.backup())); err != nil {
		t.Fatal(err)
	}
	restored.log = append([][]byte(nil), r.log...)

	end := back + 5000 - (lastTick - start) - 500
	for _, node := range []*replica{r, restored} {
		node.tickUntil(end)
		expect(t, node.write(end, "EXISTS l bound", "EXISTS plain"), ":2 :0")
		node.tickUntil(end + 1)
		expect(t, node.read(end+1, "EXISTS l bound"), ":0")
		if ticks := node.tickUntil(end + 60_000); ticks != 0 {
			t.Errorf("%d ticks without a lease", ticks)
		}
	}
}

func TestALeaseFromDuringAGapGetsItsWholeTime(t *testing.T) {
	r := newRaisedReplica(t, 1)
	r.number(start, "LEASE.GRANT other 100000")
	r.number(start+9000, "LEASE.GRANT l 1000")
	r.apply(fsm.LeaseTick().Stamp(start + 9000))
	r.tickUntil(start + 10_000)
	expect(t, r.write(start+10_000, "EXISTS l"), ":1")
	r.tickUntil(start + 10_001)
	expect(t, r.read(start+10_001, "EXISTS l"), ":0")
}

func TestARestoreKeepsTheLeasesThatLive(t *testing.T) {
	r := newRaisedReplica(t, 1)
	kept, over := r.number(start, "LEASE.GRANT kept 5000"), r.number(start, "LEASE.GRANT over 5000")
	for name, id := range map[string]int64{"kept": kept, "over": over} {
		lease := fmt.Sprint(name, " ", id)
		r.write(start, "SET key:"+name+" 1", "LEASE.BIND "+lease+" key:"+name, "CFG.SET s "+name+" 1 LEASE "+lease)
	}
	file := r.backup()
	r.write(start, "DEL over", fmt.Sprint("LOCK.ACQUIRE lock me 0 LEASE kept ", kept))

	r.restore(file)
	expect(t, r.write(start, "EXISTS kept key:kept lock", "EXISTS over key:over", "CFG.GUARD s over 0", "CFG.DEL s kept IFREV 0"), ":3 :0 +OK $-1")
	expect(t, r.write(start, fmt.Sprint("LEASE.REVOKE kept ", kept), "KEYS *", "CFG.GUARD s kept 0"), ":1 *1 $1 s +OK")

	fresh := newRaisedReplica(t, 1)
	fresh.restore(file)
	expect(t, fresh.write(start, "KEYS *", "CFG.GUARD s kept 0"), "*1 $1 s +OK")
}

func TestANewClusterCountsFromTheClock(t *testing.T) {
	wiped, founded := newRaisedReplica(t, 1), newRaisedReplica(t, 1)
	for range 500 {
		wiped.write(start, "CFG.SET s a 1")
	}
	token, revision := wiped.number(start, "LOCK.ACQUIRE k a 1000"), wiped.number(start, "CFG.SET s a 1")
	if next := founded.number(start+1, "LOCK.ACQUIRE k b 1000"); next <= token {
		t.Errorf("token %d follows %d", next, token)
	}
	founded.write(start+1, "CFG.SET s a 2")
	expect(t, founded.read(start+1, fmt.Sprint("CFG.WATCH s ", revision))[:10], "-COMPACTED")

	expect(t, newReplica(t, 1, 1).write(start, "LOCK.ACQUIRE k a 1000"), ":1") // as level 1 has it
}
