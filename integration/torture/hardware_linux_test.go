package torture

import (
	"bytes"
	"cmp"
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/redoubt-kv/redoubt/integration/internal/cluster"
	"github.com/redoubt-kv/redoubt/integration/internal/faultdisk"
)

// everywhere picks a bit in each place where text occurs: bolt keeps old copies.
func everywhere(text string) func([]byte) []int {
	return func(data []byte) (bits []int) {
		for at := range data {
			if bytes.HasPrefix(data[at:], []byte(text)) {
				bits = append(bits, 8*at)
			}
		}
		return bits
	}
}

// newestMetaPage picks a bit of the higher of bolt's two transaction numbers.
func newestMetaPage(data []byte) []int {
	const txid = 64
	at := txid
	if other := os.Getpagesize() + txid; data[other] == data[at]+1 {
		at = other
	}
	return []int{8 * at}
}

// newest returns the last file that matches pattern in a node's directory.
func (s script) newest(n *cluster.Node, pattern string) string {
	s.t.Helper()
	paths, _ := filepath.Glob(filepath.Join(n.Dir, pattern))
	if len(paths) == 0 {
		s.t.Fatalf("%s has no %s", n.Name, pattern)
	}
	return slices.MaxFunc(paths, func(a, b string) int { return cmp.Or(len(a)-len(b), strings.Compare(a, b)) })
}

func TestAFlippedBitStopsTheNodeWithTheFileAndTheWayOut(t *testing.T) { onEachStore(t, flipBits) }

func flipBits(t *testing.T, s script) {
	cases := []struct {
		file   string
		choose func([]byte) []int
	}{
		{"group-0/log.db", everywhere("precious")},
		{"group-0/log.db", newestMetaPage},
		{"group-0/log/*", func([]byte) []int { return []int{0} }},
		{"group-0/stable.db", everywhere("CurrentTerm")},
		{"group-0/stable.db", newestMetaPage},
		{"node.json", func(data []byte) []int { return []int{8 * (bytes.Index(data, []byte(`"id": "`)) + 8)} }},
	}
	if s.bolt {
		cases = cases[:2]
	} else {
		cases = cases[2:]
	}
	for _, c := range cases {
		_, followers := s.roles()
		n := followers[0]
		s.count(n, 1) // so that a segment has two appends
		s.expect(n, "SET k precious", "OK")
		must(t, n.Stop(), s.flip(n, s.newest(n, c.file), c.choose))
		s.expectRefusal(n, s.newest(n, c.file))
		s.expectEverywhere("GET k", "precious")
	}
}

// expectRefusal starts a node with a damaged file, and then follows its advice.
func (s script) expectRefusal(n *cluster.Node, path string) {
	s.t.Helper()
	logged := len(n.Log())
	err := n.Start()
	if said := n.Log()[logged:]; err == nil || !strings.Contains(said, path+" is damaged") || !strings.Contains(said, "start it again") {
		s.t.Fatalf("with %s damaged, the node said:\n%s", path, said)
	}
	must(s.t, s.wipe(n), n.Start())
}

func TestADamagedSnapshotIsNeverLoaded(t *testing.T) {
	s := newScript(t, patient())
	leader, followers := s.roles()
	n := followers[0]
	for _, value := range []string{"older", "precious"} {
		s.count(leader, 40)
		s.expect(n, "SET k "+value, "OK")
		s.expect(n, "SAVE", "OK")
	}
	must(t, n.Stop())
	newer := s.newest(n, "group-0/snapshots/*/state.bin")
	must(t, s.flip(n, newer, everywhere("precious")), n.Start())
	s.awaitLog(n, "discarding a damaged snapshot", filepath.Dir(newer))
	s.expectEverywhere("GET k", "precious")

	// The log does not reach back beyond the one that is left.
	must(t, n.Stop())
	older := s.newest(n, "group-0/snapshots/*/state.bin")
	must(t, s.flip(n, older, everywhere("older")))
	s.expectRefusal(n, filepath.Dir(older))
	s.expectEverywhere("GET k", "precious")
}

func TestALeaderWhoseDiskFailsStopsAndTheOthersGoOn(t *testing.T) {
	for name, c := range map[string]struct {
		fault         faultdisk.Fault
		command, says string
	}{
		"full":                      {faultdisk.Fault{Full: true}, "SET k v", ".seg: no space left on device"},
		"failed sync of data":       {faultdisk.Fault{FailSync: true}, "SET k v", ".seg: input/output error"},
		"bolt: full":                {faultdisk.Fault{Full: true}, "SET k v", "log.db: no space left on device"},
		"bolt: failed sync of meta": {faultdisk.Fault{FailSync: true, Spare: 1}, "SET k v", "input/output error"},
		"failed snapshot sync":      {faultdisk.Fault{FailSync: true, Suffix: "state.bin"}, "SAVE", "input/output error"},
	} {
		t.Run(name, func(t *testing.T) {
			config := patient()
			if strings.HasPrefix(name, "bolt") {
				config = withBolt(config)
			}
			s := newScript(t, config)
			leader, followers := s.roles()
			s.count(leader, 3)
			// Aimed, or it may meet the identity file, which a new member writes once more.
			c.fault.Suffix = cmp.Or(c.fault.Suffix, s.logSuffix())
			s.failDisk(leader, c.fault)
			if r, err := leader.Do(strings.Fields(c.command)...); err == nil {
				t.Errorf("%s was answered with %v", c.command, r)
			}
			s.expect(followers[0], "INCR n", "4")
			if err := leader.Wait(); !errors.As(err, new(*exec.ExitError)) {
				t.Fatalf("the node should exit with a failure: %v", err)
			}
			s.awaitLog(leader, "cannot write "+leader.Dir, c.says, "start the node again")
			s.expectEverywhere("GET n", "4")
		})
	}
}

func TestANodeWithNoRoomForASnapshotServesOn(t *testing.T) {
	s := newScript(t, patient())
	leader, _ := s.roles()
	s.count(leader, 3)
	s.disks[leader].Set(faultdisk.Fault{Full: true, Suffix: "state.bin"})
	r, err := leader.Do("SAVE")
	if r.Err() == nil || !strings.Contains(r.Text, "no space left on device") {
		t.Fatalf("SAVE should reply that the disk is full, not %q (%v)", r, err)
	}
	s.expect(leader, "INCR n", "4")
	if index := s.info(leader).Int("raft_snapshot_index"); index != 0 {
		t.Errorf("the failed snapshot counts as taken, at index %d", index)
	}

	s.disks[leader].Set(faultdisk.Fault{})
	s.expect(leader, "SAVE", "OK")
	if s.info(leader).Int("raft_snapshot_index") == 0 {
		t.Error("the second SAVE took no snapshot")
	}
	// What the failed one left behind must not hinder a start.
	must(t, s.crashes(), s.cutPower(1, leader))
	s.expectEverywhere("GET n", "4")
}

func TestALeaderWhoseDiskStallsIsReplaced(t *testing.T) {
	s := newScript(t, patient())
	leader, followers := s.roles()
	s.disks[leader].Set(faultdisk.Fault{Stall: true})
	s.expect(followers[0], "INCR n", "1")
	s.expectEverywhere("GET n", "1")
}

func TestAClockAYearAheadExpiresNothing(t *testing.T) {
	s := newScript(t, patient())
	ahead, followers := s.roles()
	s.expect(ahead, "SET lock held EX 3600", "OK")
	must(t, s.shiftClock(ahead, year))
	s.eventually(func() error {
		s.count(ahead, 1)
		s.expect(ahead, "GET lock", "held")
		if leader, _ := s.roles(); leader == ahead {
			return errors.New("it still leads")
		}
		return nil
	})
	s.awaitLog(ahead, "clock is far from the majority's")

	// Now it starts with that clock, and only it can win: its one peer lacks an entry.
	followers[1].Kill()
	s.expect(ahead, "SET latest x", "OK")
	cluster.Kill(ahead, followers[0])
	must(t, followers[1].Start(), ahead.Start())
	s.count(ahead, 1)
	s.expect(followers[1], "GET lock", "held")
	s.expectEverywhere("GET lock", "held")
}
