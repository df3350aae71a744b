package simulation

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/redoubt-kv/redoubt/integration/internal/cluster"
	"github.com/redoubt-kv/redoubt/integration/internal/workload"
)

const (
	// The log counts whole milliseconds, by the clock of whichever node leads.
	roundingSlack = 3 * time.Millisecond
	// A small jump of a clock is believed, and counts against a lease for up to 0.5 s.
	// One lease can meet several.
	jumpSlack = 1500 * time.Millisecond
)

// coordination is the workloads that the fault harness runs too.
type coordination struct {
	workloads []workload.Workload
	busy      int  // clients that are in the middle of a role
	stopped   bool // for the last check
}

func (c *coordination) add(all map[string]workload.Workload) {
	for _, name := range slices.Sorted(maps.Keys(all)) {
		c.workloads = append(c.workloads, all[name])
	}
}

// roles returns those of every workload.
func (c *coordination) roles() (roles []func(*client)) {
	for _, w := range c.workloads {
		for _, role := range w.Roles() {
			roles = append(roles, func(c *client) { c.coordinate(role) })
		}
	}
	return roles
}

func (c *client) coordinate(role func(workload.Client)) {
	admitted := ask(c.world, func() bool {
		c.needsClock = true
		if c.coordination.stopped || c.excused() {
			return false
		}
		c.coordination.busy++
		return true
	})
	if admitted {
		role(coordinator{c})
		c.locked(func() { c.coordination.busy-- })
	}
}

// excused reports whether nothing is promised to c any more: once a cluster of one has
// believed a wrong clock, waits and times to live may be off by a year. The caller holds mu.
func (c *client) excused() bool { return c.needsClock && !c.judge.clockTrusted }

// checkCoordination stops the workloads' clients, and runs their last checks.
func (w *world) checkCoordination() {
	w.locked(func() { w.coordination.stopped = true })
	idle := w.await(slowBound, func() bool { return ask(w, func() bool { return w.coordination.busy == 0 || !w.judge.clockTrusted }) })
	if !idle {
		w.violated("no answer: a client still waits %v after healing", slowBound)
	}
	for _, each := range w.coordination.workloads {
		members := ask(w, w.running)
		if w.ctx.Err() != nil || !ask(w, func() bool { return w.judge.clockTrusted }) {
			return
		}
		c := members[0].connect()
		if c == nil {
			w.violated("no service: %s takes no connection after healing", members[0])
			return
		}
		each.Check(coordinator{c})
		c.conn.Close()
	}
}

// coordinator is a client as the workloads need it.
type coordinator struct{ *client }

func (c coordinator) Do(commands ...[]string) workload.Result {
	return c.Pipeline(commands...)[len(commands)-1]
}

func (c coordinator) Pipeline(commands ...[]string) (results []workload.Result) {
	sent := c.Now()
	for _, r := range c.exchange(commands...) {
		switch {
		case refused(r):
			results = append(results, workload.Result{Outcome: workload.Refused})
		case r.Kind == 0 || r.Err() != nil && !workload.IsAnswer(r):
			results = append(results, workload.Result{Outcome: workload.Open, Sent: sent})
		default:
			results = append(results, workload.Result{Outcome: workload.Acked, Reply: r, Sent: sent, Ended: c.Now()})
		}
	}
	return results
}

func (c coordinator) Await(command []string, wait func()) {
	sent := time.Now()
	c.locked(func() { c.sent, c.judge.waiting[c.client] = sent, [][]string{command} })
	wait()
	c.locked(func() { delete(c.judge.waiting, c.client) })
	c.trace.add(time.Since(c.began), c.name, fmt.Sprintf("> %q has ended after %v", command, time.Since(sent)))
}

func (c coordinator) Count(what string) { c.locked(func() { c.totals.checked[what]++ }) }

func (c coordinator) Dial() *cluster.Conn {
	ctx, cancel := context.WithTimeout(c.ctx, time.Second) // a machine without power does not refuse
	defer cancel()
	socket, err := c.outside.Dial(ctx, c.clientAddr())
	if err != nil {
		return nil
	}
	return cluster.NewConn(socket)
}

func (c coordinator) Now() time.Duration { return time.Since(c.began) }

func (c coordinator) Sleep(d time.Duration) { c.sleep(d) }

func (c coordinator) ClockSlack() time.Duration {
	if ask(c.world, func() bool { return c.judge.clockJumped }) {
		return jumpSlack
	}
	return roundingSlack
}

func (c coordinator) IntN(n int) int { return ask(c.world, func() int { return c.dice.IntN(n) }) }

func (c coordinator) Eventually(check func() error) (err error) {
	c.await(promptBound, func() bool {
		err = check()
		return err == nil
	})
	return err
}

func (c coordinator) Violated(format string, args ...any) {
	c.locked(func() {
		if !c.excused() {
			c.record(fmt.Errorf(format, args...))
		}
	})
}
