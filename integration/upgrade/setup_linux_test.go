//go:build interop

package upgrade

import (
	"fmt"
	"os/exec"
	"strings"
	"testing"

	"github.com/redoubt-kv/redoubt/engine"
	"github.com/redoubt-kv/redoubt/integration/internal/cluster"
	"github.com/redoubt-kv/redoubt/integration/torture"
)

var treeLevel = int(engine.NewestLevel())

// eachRelease runs test in parallel for each release, with this tree as the new build.
func eachRelease(t *testing.T, test func(*testing.T, torture.Builds)) {
	t.Parallel()
	current, err := cluster.Binary()
	check(t, err)
	for _, release := range cluster.Releases {
		t.Run(release.Commit, func(t *testing.T) {
			t.Parallel()
			old, err := cluster.BuildCommit(release.Commit)
			check(t, err)
			test(t, torture.Builds{Old: old, New: current, OldLevel: release.Level, NewLevel: treeLevel})
		})
	}
}

// eachLowerRelease is eachRelease for a test that needs a level to rise to.
func eachLowerRelease(t *testing.T, test func(*testing.T, torture.Builds)) {
	eachRelease(t, func(t *testing.T, b torture.Builds) {
		if b.OldLevel == b.NewLevel {
			t.Skip("this tree has no feature level that the release lacks")
		}
		test(t, b)
	})
}

// found starts a new cluster with one node for each program. Its commands outwait a busy machine.
func found(t *testing.T, programs ...string) *cluster.Cluster {
	t.Helper()
	return cluster.StartFor(t, cluster.Config{
		Size: len(programs), Binary: programs[0], Flags: []string{"--command-timeout=30s"}, Env: []string{torture.FrequentDigests},
		Setup: func(n *cluster.Node) error {
			if len(programs) > 0 {
				n.Binary, programs = programs[0], programs[1:]
			}
			return nil
		},
	})
}

// startJoiner starts a node with an empty directory, which asks to join. It does not wait for that.
func startJoiner(t *testing.T, c *cluster.Cluster, program string, flags ...string) *cluster.Node {
	t.Helper()
	n, err := c.NewNode()
	check(t, err)
	n.Binary = program
	n.Flags = append(n.Flags, "--join", c.Nodes()[0].PeerAddr)
	n.Flags = append(n.Flags, flags...)
	check(t, n.Launch())
	return n
}

// restart is one step of a rolling upgrade. env replaces what an earlier call gave.
func restart(t *testing.T, c *cluster.Cluster, n *cluster.Node, program string, env ...string) {
	t.Helper()
	check(t, n.Stop())
	n.Binary, n.Env = program, append(env, torture.FrequentDigests)
	check(t, n.Start())
	check(t, c.AwaitService())
}

// lead makes n the leader.
func lead(t *testing.T, c *cluster.Cluster, n *cluster.Node) {
	t.Helper()
	check(t, torture.Lead(c, n))
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// ask returns the reply to a command as text, an error reply too.
func ask(t *testing.T, n *cluster.Node, command ...string) string {
	t.Helper()
	reply, err := n.Do(command...)
	if reply.Err() == nil {
		check(t, err)
	}
	return reply.String()
}

func expect(t *testing.T, n *cluster.Node, want string, command ...string) {
	t.Helper()
	got := ask(t, n, command...)
	if got != want {
		t.Fatalf("%s: %q gave %q, want %q", n.Name, command, got, want)
	}
}

// expectEverywhere checks a reply through every node. As the leader may answer for them
// all, it also compares their digests.
func expectEverywhere(t *testing.T, c *cluster.Cluster, want string, command ...string) {
	t.Helper()
	for _, n := range c.Nodes() {
		expect(t, n, want, command...)
	}
	_, err := c.EqualDigests()
	check(t, err)
}

// contains returns an error unless text has every one of parts.
func contains(text string, parts ...string) error {
	for _, part := range parts {
		if !strings.Contains(text, part) {
			return fmt.Errorf("%q is missing from:\n%s", part, text)
		}
	}
	return nil
}

// runAt runs a client command of program against a node, and returns all that it prints.
func runAt(n *cluster.Node, program string, args ...string) (string, error) {
	out, err := exec.Command(program, append(args, "--addr", n.Addr, "--timeout", cluster.Patience.String())...).CombinedOutput()
	if err != nil {
		err = fmt.Errorf("redoubt %v at %s: %w: %s", args, n.Name, err, out)
	}
	return string(out), err
}

func succeeds(t *testing.T, n *cluster.Node, program string, args ...string) {
	t.Helper()
	_, err := runAt(n, program, args...)
	check(t, err)
}
