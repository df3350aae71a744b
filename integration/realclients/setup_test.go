//go:build interop

package realclients

import (
	"context"
	"fmt"
	"os/exec"
	"syscall"
	"testing"

	"github.com/redoubt-kv/redoubt/integration/internal/cluster"
)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// command is killed with all its children when ctx ends.
func command(ctx context.Context, name string, args ...string) *exec.Cmd {
	cmd := exec.CommandContext(ctx, name, args...)
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	cmd.Cancel = func() error { return syscall.Kill(-cmd.Process.Pid, syscall.SIGKILL) }
	cmd.WaitDelay = cluster.Patience
	return cmd
}

// site is a cluster with a follower that direct clients use, and that stays up.
type site struct {
	*cluster.Cluster
	leader, survivor *cluster.Node
}

func startSite(t *testing.T) site { return startSiteWith(t, cluster.Config{Sentinel: true}) }

func startSiteWith(t *testing.T, config cluster.Config) site {
	// Runtimes that start on a busy machine must not cause elections of their own.
	config.Flags = []string{"--election-timeout=1s", "--command-timeout=10s"}
	c := cluster.StartFor(t, config)
	leader, err := c.Leader()
	check(t, err)
	return site{c, leader, c.Others(leader)[0]}
}

// killLeader returns once the survivors serve again.
func (s site) killLeader(t *testing.T) { s.failLeader(t, (*cluster.Node).Kill) }

// failLeader is killLeader for any fault that takes a node out.
func (s site) failLeader(t *testing.T, fault func(*cluster.Node)) {
	check(t, cluster.Eventually(func() error {
		now, err := s.Leader()
		if err == nil && now != s.leader {
			_, err = now.Do("REDOUBT", "TRANSFER", s.leader.Name)
			return fmt.Errorf("%s took the lead; handing it back gave %v", now.Name, fmt.Sprint(err))
		}
		return err
	}))
	fault(s.leader)
	check(t, s.AwaitService())
}
