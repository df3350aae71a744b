//go:build bench

package main

import (
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/redoubt-kv/redoubt/integration/internal/cluster"
)

const (
	failoversPerRound = 2
	silenceTime       = 2 * time.Second
)

func failover(b *bench) error {
	for _, fault := range []struct {
		name  string
		cause func(*cluster.Node) error
	}{
		{"kill -9", func(n *cluster.Node) error { n.Kill(); return nil }},
		{"SIGSTOP", func(n *cluster.Node) error { // as silent as a host that lost power
			n.Pause()
			time.Sleep(silenceTime)
			n.Kill()
			return nil
		}},
		{"SIGTERM", (*cluster.Node).Stop},
	} {
		var pauses []float64
		for range failoversPerRound * b.rounds {
			pause, err := b.writePause(fault.cause)
			if err != nil {
				return err
			}
			pauses = append(pauses, pause.Seconds())
		}
		fmt.Printf("write pause on a follower after %s of the leader: median %.3f s, longest %.3f s, of %d\n",
			fault.name, quantile(pauses, 0.5), quantile(pauses, 1), len(pauses))
	}
	return b.largeWrite()
}

// writePause returns the longest wait of a client that writes to a follower without
// a break while the leader goes.
func (b *bench) writePause(cause func(*cluster.Node) error) (longest time.Duration, err error) {
	leader, err := b.redoubt.Leader()
	if err != nil {
		return 0, err
	}
	conn, err := b.redoubt.Others(leader)[0].Dial()
	if err != nil {
		return 0, err
	}
	defer conn.Close()
	gone := make(chan error, 1)
	time.AfterFunc(300*time.Millisecond, func() { gone <- cause(leader) })
	for after, last := 0, int64(0); after < 50; after += len(gone) {
		sent := time.Now()
		reply, err := do(conn, "INCR", "n")
		if err != nil || last != 0 && reply.Int() != last+1 {
			return 0, fmt.Errorf("INCR after %d gave %v: %w", last, reply, err)
		}
		last, longest = reply.Int(), max(longest, time.Since(sent))
	}
	return longest, errors.Join(<-gone, leader.Start(), b.redoubt.AwaitService())
}

func (b *bench) largeWrite() error {
	leader, err := b.redoubt.Leader()
	if err != nil {
		return err
	}
	follower, value := b.redoubt.Others(leader)[0], strings.Repeat("x", 64<<20)
	before, err := follower.Info("raft")
	if err != nil {
		return err
	}
	m, err := b.compare(func() (float64, error) {
		sent := time.Now()
		_, err := follower.Do("SET", "big", value)
		return time.Since(sent).Seconds(), err
	})
	after, infoErr := follower.Info("raft")
	if err := errors.Join(err, infoErr); err != nil {
		return err
	}
	fmt.Printf("a write of 64 MiB through a follower: %.2f s; elections meanwhile: %d\n", m[0], after.Int("raft_term")-before.Int("raft_term"))
	return nil
}
