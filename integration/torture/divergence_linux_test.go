package torture

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/redoubt-kv/redoubt/integration/internal/cluster"
)

// newDivergingScript starts a program in which the bug divergence can be woken.
func newDivergingScript(t *testing.T) (s script, program string) {
	program, err := buggyProgram()
	must(t, err)
	config := patient("--digest-interval", "500ms")
	config.Binary, config.Sentinel = program, true
	return newScript(t, config), program
}

func TestADivergedNodeIsTakenOutOfServiceAndHeals(t *testing.T) {
	s, program := newDivergingScript(t)
	_, followers := s.roles()
	odd, sound := followers[0], followers[1]
	must(t, odd.Stop())
	odd.Env = divergence.Env()
	// It cannot heal while this is in the way of the file that it keeps aside.
	aside := filepath.Join(odd.Dir, "diverged")
	must(t, os.WriteFile(aside, nil, 0o600), odd.Start())
	s.eventually(func() error { _, err := odd.Do("REDOUBT", "TRANSFER", odd.Name); return err })
	s.expect(sound, "SET diverge v", "OK")

	s.awaitInfo(odd, "raft_digest_status", "diverged")
	s.awaitLog(odd, "digest mismatch", "cannot heal")
	s.awaitInfo(sound, "raft_digest_status", "mismatch")
	s.successor(odd)
	s.expect(sound, "GET diverge", "v")
	s.eventually(func() error {
		r, err := sound.AskSentinel("SENTINEL", "REPLICAS", cluster.SentinelMaster)
		for _, replica := range r.Elems {
			if slices.Contains(replica.Strings(), odd.Addr) && strings.Contains(replica.String(), "s_down") {
				return nil
			}
		}
		return errors.Join(fmt.Errorf("clients of Sentinel are sent to the odd node: %v", r), err)
	})
	for range 2 { // before a restart and after
		for _, command := range [][]string{{"GET", "diverge"}, {"SET", "k", "v"}} {
			if r, _ := odd.Do(command...); !r.Is("UNAVAILABLE") {
				t.Errorf("the odd node answered %v with %v", command, r)
			}
		}
		must(t, odd.Stop(), odd.Start())
	}

	must(t, os.Remove(aside))
	for _, n := range s.Nodes() {
		s.awaitInfo(n, "raft_digest_status", "ok")
	}
	must(t, odd.Stop(), odd.Start())                                 // the log still holds the entry that it gets wrong
	s.expect(odd, "EVAL return(redis.call('get','diverge')) 0", "v") // a script runs on the client's node
	_, err := s.EqualDigests()
	must(t, err)
	report, err := exec.Command(program, "inspect", s.newest(odd, "diverged/*.rdb")).CombinedOutput()
	if err != nil || !bytes.Contains(report, []byte("0 in all")) {
		t.Errorf("the data kept aside: %v\n%s", err, report)
	}
}

// These are the manual's steps for when no majority agrees.
func TestADisputeEndsByRecoveringFromTheTrustedNode(t *testing.T) {
	s, program := newDivergingScript(t)
	trusted, followers := s.roles()
	odd, absent := followers[0], followers[1]
	must(t, odd.Stop())
	odd.Env = divergence.Env()
	must(t, odd.Start(), absent.Stop())
	s.expect(trusted, "SET diverge v", "OK")
	s.awaitLog(trusted, "no majority agrees")

	must(t, odd.Stop(), trusted.Stop())
	said, err := exec.Command(program, "recover", "--yes", "--dir", trusted.Dir).CombinedOutput()
	if err != nil || !bytes.Contains(said, []byte("no majority has said which is right")) {
		t.Errorf("recover: %v\n%s", err, said)
	}
	odd.Env = nil
	must(t, trusted.Start(), odd.Wipe(), odd.Start(), absent.Wipe(), absent.Start())
	for _, n := range s.Nodes() {
		s.awaitInfo(n, "raft_digest_status", "ok")
		s.expect(n, "EVAL return(redis.call('get','diverge')) 0", "v")
	}
}
