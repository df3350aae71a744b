//go:build interop

package differential

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/redoubt-kv/redoubt/engine/enginetest"
	"github.com/redoubt-kv/redoubt/engine/resp"
)

// difference is a sequence after which the engine and Redis disagree.
type difference struct {
	steps    []enginetest.Step
	outcomes []enginetest.Outcome
	resp3    bool
	what     error
}

func (d *difference) String() string {
	var b strings.Builder
	if d.resp3 {
		b.WriteString("# in RESP3\n")
	}
	for i, step := range d.steps {
		fmt.Fprintf(&b, "%s> %.1000s\n", d.outcomes[i].Conn, enginetest.FormatCommand(step.Args))
	}
	return b.String() + d.what.Error()
}

// compare runs steps on a new engine and an emptied Redis. It returns their
// first difference, or nil.
func compare(redis *enginetest.Remote, seed uint64, steps []enginetest.Step) (d *difference, err error) {
	if err := redis.Reset(); err != nil {
		return nil, err
	}
	d = &difference{steps: slices.Clone(steps), resp3: seed%2 == 0}
	cluster := d.runOnEngine(seed)
	if d.what != nil {
		return d, nil
	}
	m := &mirror{redis: redis, resp3: d.resp3, conns: map[string]*mirrorConn{}}
	defer func() { err = m.close() }()
	for i, step := range d.steps {
		if d.what = m.follow(step, d.outcomes[i]); d.what != nil {
			d.steps = d.steps[:i+1]
			return d, nil
		}
	}
	if d.what = errors.Join(m.checkSilent(), compareData(cluster, redis)); d.what != nil {
		return d, nil
	}
	return nil, nil
}

// runOnEngine fills in the outcomes. It takes out the steps that Redis cannot be
// held to, and starts over after each.
func (d *difference) runOnEngine(seed uint64) *enginetest.Cluster {
	for {
		cluster := enginetest.NewCluster(1, seed)
		cluster.Now = time.Now().UnixMilli()
		session := enginetest.NewSession(cluster, d.resp3)
		d.outcomes = nil
		unfit := slices.IndexFunc(d.steps, func(step enginetest.Step) bool {
			var outcome enginetest.Outcome
			outcome, d.what = session.Run(step)
			d.outcomes = append(d.outcomes, outcome)
			return d.what != nil || hasNearDeadline(cluster) || d.storeWoke()
		})
		if unfit < 0 || d.what != nil {
			d.steps = d.steps[:len(d.outcomes)]
			return cluster
		}
		d.steps = slices.Delete(d.steps, unfit, unfit+1)
	}
}

// storeWoke reports whether the last step stored a result and woke a command, by
// itself or as a transaction. If the result replaces a key of another type,
// Redis overlooks the waiter; the engine serves it.
func (d *difference) storeWoke() bool {
	last := len(d.outcomes) - 1
	if !d.outcomes[last].Woke {
		return false
	}
	first := last
	for strings.EqualFold(d.steps[last].Args[0], "exec") && first > 0 && !strings.EqualFold(d.steps[first].Args[0], "multi") {
		first--
	}
	return slices.ContainsFunc(d.steps[first:last+1], func(step enginetest.Step) bool {
		return strings.Contains(strings.ToLower(strings.Join(step.Args, " ")), "store")
	})
}

// hasNearDeadline reports whether something might expire in Redis, whose clock
// runs while the engine's stands still.
func hasNearDeadline(cluster *enginetest.Cluster) bool {
	data, waiter := cluster.Nodes[0].State.NextDeadlines()
	horizon := cluster.Now + enginetest.ClockSlack.Milliseconds()
	return data != 0 && data < horizon || waiter != 0 && waiter < horizon
}

// mirror repeats on Redis what a Session did on the engine.
type mirror struct {
	redis *enginetest.Remote
	resp3 bool
	conns map[string]*mirrorConn
}

type mirrorConn struct {
	enginetest.Conn
	last   enginetest.Step   // the command that replies answer
	queued []enginetest.Step // since MULTI
}

func (m *mirror) open(name string) error {
	if old := m.conns[name]; old != nil {
		delete(m.conns, name)
		if err := errors.Join(old.checkSilent(), old.Close()); err != nil {
			return err
		}
	}
	conn, err := m.redis.Dial()
	if err != nil {
		return err
	}
	m.conns[name] = &mirrorConn{Conn: conn}
	if m.resp3 {
		_, err = enginetest.Do(conn, "HELLO", "3")
	}
	return err
}

func (m *mirror) close() (err error) {
	for _, conn := range m.conns {
		err = errors.Join(err, conn.Close())
	}
	return err
}

func (m *mirror) follow(step enginetest.Step, o enginetest.Outcome) error {
	if m.conns[o.Conn] == nil || o.Reopened {
		if err := m.open(o.Conn); err != nil {
			return err
		}
	}
	conn := m.conns[o.Conn]
	conn.last = step
	if conn.lastWas("sort") || conn.lastWas("sort_ro") || conn.lastWas("exec") {
		if err := m.clearErrno(); err != nil {
			return err
		}
	}
	if err := conn.Send(step.Args); err != nil {
		return err
	}
	for _, ours := range o.Received {
		if err := m.conns[ours.Conn].expect(ours.Value, m.redis.Dialect()); err != nil {
			return fmt.Errorf("%s<\n%w", ours.Conn, err)
		}
	}
	if o.Blocked {
		return conn.checkSilent()
	}
	return nil
}

// clearErrno has Redis parse a number, to no other effect. Its SORT takes a range
// error that any earlier command left in errno for its own.
func (m *mirror) clearErrno() error {
	const name = " errno" // no step's
	if m.conns[name] == nil {
		if err := m.open(name); err != nil {
			return err
		}
	}
	_, err := enginetest.Do(m.conns[name], "ZADD", "no such key", "XX", "1.5", "member")
	return err
}

func (m *mirror) checkSilent() error {
	for name, conn := range m.conns {
		if err := conn.checkSilent(); err != nil {
			return fmt.Errorf("%s<\n%w", name, err)
		}
	}
	return nil
}

func (c *mirrorConn) checkSilent() error {
	replies, err := enginetest.Drain(c)
	if len(replies) > 0 {
		return mismatch("(nothing)", enginetest.Format(replies[0]))
	}
	return err
}

func (c *mirrorConn) expect(ours resp.Value, dialect enginetest.Dialect) error {
	if c.mayBlock() {
		if pending, err := c.Pending(); err != nil || !pending {
			return errors.Join(err, mismatch(enginetest.Format(ours), "(blocked)"))
		}
	}
	theirs, err := c.Receive()
	if err != nil {
		return mismatch(enginetest.Format(ours), err.Error())
	}
	if !c.same(ours, theirs, dialect) {
		return mismatch(enginetest.Format(ours), enginetest.Format(theirs))
	}
	switch reply := enginetest.Format(ours); {
	case reply == "+QUEUED":
		c.queued = append(c.queued, c.last)
	case reply == "+OK" && c.lastWas("multi"):
		c.queued = nil
	}
	return nil
}

func (c *mirrorConn) lastWas(name string) bool { return strings.EqualFold(c.last.Args[0], name) }

// mayBlock spares a connection that only Redis blocked the wait for a timeout.
func (c *mirrorConn) mayBlock() bool {
	name := strings.ToLower(c.last.Args[0])
	return strings.HasPrefix(name, "b") || strings.HasPrefix(name, "xread")
}

// same compares replies; those inside EXEC's by the marks of their own commands.
func (c *mirrorConn) same(ours, theirs resp.Value, dialect enginetest.Dialect) bool {
	if n := len(c.queued); !c.lastWas("exec") || n == 0 || len(ours.Elems) != n || len(theirs.Elems) != n {
		return enginetest.Equivalent(ours, theirs, c.last.Marks, dialect)
	}
	for i, step := range c.queued {
		if !enginetest.Equivalent(ours.Elems[i], theirs.Elems[i], step.Marks, dialect) {
			return false
		}
	}
	return true
}

// mismatch shows two replies, from shortly before where they part.
func mismatch(ours, theirs string) error {
	const context = 100
	common := 0
	for common < min(len(ours), len(theirs)) && ours[common] == theirs[common] {
		common++
	}
	if common > context {
		ours, theirs = "..."+ours[common-context:], "..."+theirs[common-context:]
	}
	return fmt.Errorf("engine: %.2000s\n redis: %.2000s", ours, theirs)
}
