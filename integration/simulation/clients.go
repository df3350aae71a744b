package simulation

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/redoubt-kv/redoubt/integration/internal/cluster"
)

const (
	// thinkTime is the longest pause between a client's commands.
	thinkTime    = time.Second
	ballastBytes = 5 << 20
	// The canary outlives every world, unless a wrong clock is believed.
	canaryKey     = "canary"
	canarySeconds = "2000000"
)

// client is one connection to one run of a node. It sends no command twice.
type client struct {
	*machine
	run  *process // it cannot answer once it has been killed
	conn *cluster.Conn
	// sent is when the commands in flight were, or zero.
	sent      time.Time
	uncertain []*token // since its last write that succeeded
	// needsClock says that its commands wait for a time, or set times to live.
	needsClock bool
}

func (m *machine) connect() *client {
	run := ask(m.world, func() *process { return m.process })
	socket, err := m.outside.Dial(m.ctx, m.clientAddr())
	if err != nil {
		return nil
	}
	c := &client{machine: m, run: run, conn: cluster.NewConn(socket)}
	c.conn.Timeout = 24 * time.Hour // the judge sets the limit
	return c
}

// do runs one command on a connection of its own. If that breaks, the reply is the zero Reply.
func (m *machine) do(args ...string) cluster.Reply {
	c := m.connect()
	if c == nil {
		return cluster.Reply{}
	}
	defer c.conn.Close()
	return c.exchange(args)[0]
}

// startClients starts those that use p for as long as it runs. The caller holds mu.
func (m *machine) startClients(p *process) {
	if m.idle {
		return
	}
	var roles []func(*client)
	for _, g := range m.owners() {
		roles = append(roles, func(c *client) { c.write(g) }, func(c *client) { c.read(g) })
		if m.waiters {
			roles = append(roles, func(c *client) { c.pop(g) })
		}
	}
	if m.shards > 0 {
		roles = append(roles, (*client).publish)
	}
	for _, role := range append(roles, m.coordination.roles()...) {
		m.workers.Go(func() {
			c := m.connect()
			if c == nil {
				return
			}
			m.workers.Go(func() {
				<-p.killed
				c.conn.Close() // after a power loss, nothing else would end its wait
			})
			for {
				select {
				case <-time.After(ask(m.world, func() time.Duration { return time.Duration(m.dice.Int64N(int64(thinkTime))) })):
					role(c)
				case <-p.killed:
					return
				}
			}
		})
	}
}

// pipeline times each command from the reply before it, as each shard in a row may hold an election.
func (c *client) pipeline(commands [][]string) (replies []cluster.Reply, err error) {
	for err = c.conn.Send(commands...); err == nil && len(replies) < len(commands); {
		var r cluster.Reply
		r, err = c.conn.Receive()
		if err == nil {
			replies = append(replies, r)
			c.locked(func() { c.sent = time.Now() })
		}
	}
	return replies, err
}

// exchange sends commands in one write. Those left without a reply get the zero Reply.
// A transaction that is discarded for a refused command gets that refusal.
func (c *client) exchange(commands ...[]string) []cluster.Reply {
	sent := time.Now()
	c.locked(func() { c.sent, c.judge.waiting[c] = sent, commands })
	replies, err := c.pipeline(commands)
	c.mu.Lock()
	defer c.mu.Unlock()
	delete(c.judge.waiting, c)
	if errors.Is(err, cluster.ErrMalformed) {
		c.record(err)
	}
	needed := c.groupsFor(commands)
	for i, r := range replies {
		c.trace.add(time.Since(c.began), c.name, fmt.Sprintf("> %.20q in %v: %.90s", commands[i], time.Since(sent), r.String()))
		if cause := slices.IndexFunc(replies[:i], refused); cause >= 0 && r.Is("EXECABORT") {
			replies[i] = replies[cause]
		}
		if !c.excused() {
			c.record(c.judgeReply(c.machine, needed, commands[i], replies[i], sent))
		}
	}
	return append(replies, make([]cluster.Reply, len(commands)-len(replies))...)
}

// refused reports whether r says that its command had no effect.
func refused(r cluster.Reply) bool { return r.Is("UNAVAILABLE") || r.Is("MISCONF") }

// write appends one token or a few, now and then behind a large value.
func (c *client) write(g *raftGroup) {
	c.mu.Lock()
	k, sent := g.ledger.current(), time.Now()
	var tokens []*token
	var commands [][]string
	for range pick(c.dice, 1, 1, 3) {
		t := g.ledger.issue(k)
		tokens, commands = append(tokens, t), append(commands, []string{"APPEND", k.name, t.text})
	}
	if c.largeWrites && c.dice.IntN(8*len(c.owners())) == 0 {
		size := pick(c.dice, 2_000, 2_000, 2_000, 2_000, 10_000, 10_000, 30_000, 300_000)
		commands = append(commands, []string{"SET", g.tag + "large", strings.Repeat("x", size)})
	}
	if c.waiters && c.dice.IntN(4) == 0 {
		commands = append(commands, []string{"RPUSH", g.tag + "queue", tokens[0].text})
	}
	c.mu.Unlock()

	replies := c.exchange(commands...)
	served := replies[0].Kind == ':'
	if replies[0].Is("MISCONF") { // the disk is nearly full, and these must go on
		others := c.exchange([]string{"DEL", g.tag + "large"}, []string{"EXISTS", g.tag + canaryKey})
		served = others[0].Kind == ':' && others[1].Kind == ':'
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if served {
		g.served(c.machine, time.Since(sent))
	}
	for i, t := range tokens {
		c.record(c.settle(t, replies[i]))
		if i+1 < len(tokens) {
			tokens[i+1].after = max(t.after, t.place)
		}
	}
}

// publish shows whether group 0 serves, where that holds no keys.
func (c *client) publish() {
	sent, r := time.Now(), c.exchange([]string{"PUBLISH", "probe", "x"})[0]
	if r.Is("MISCONF") { // the disk is nearly full, and reads must go on
		r = c.exchange([]string{"PUBSUB", "NUMPAT"})[0]
	}
	if r.Kind == ':' {
		c.locked(func() { c.groups[0].served(c.machine, time.Since(sent)) })
	}
}

// settle notes the reply to the APPEND of t.
func (c *client) settle(t *token, r cluster.Reply) error {
	switch {
	case refused(r):
		t.refused = true
		return t.check()
	case r.Kind != ':':
		c.uncertain = append(c.uncertain, t)
		return nil
	}
	err := t.seenAt(int(r.Int()) / tokenBytes)
	for _, earlier := range c.uncertain {
		if earlier.key == t.key {
			earlier.before = t.place
			err = errors.Join(err, earlier.check())
		}
	}
	c.uncertain = nil
	return err
}

func (c *client) read(g *raftGroup) {
	c.readKey(g, ask(c.world, g.ledger.current), ask(c.world, func() string { return pick(c.dice, "READONLY", "READWRITE") }))
}

// readKey reports whether the node answered.
func (c *client) readKey(g *raftGroup, k *key, mode string) bool {
	atLeast := ask(c.world, func() int { return k.length })
	r := c.exchange([]string{mode}, []string{"GET", k.name})[1]
	if r.Kind == '$' {
		c.locked(func() { c.record(g.ledger.read(k, r.Text, atLeast)) })
	}
	return r.Kind == '$'
}

// pop waits for as long as it takes, so it is not among the commands that the judge times.
func (c *client) pop(g *raftGroup) {
	r, _ := c.conn.Do("BLPOP", g.tag+"queue", "0")
	if len(r.Elems) != 2 {
		return
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if slices.Contains(g.ledger.popped, r.Elems[1].Text) {
		c.record(fmt.Errorf("not linearizable: %s was popped twice", r.Elems[1].Text))
	}
	g.ledger.popped = append(g.ledger.popped, r.Elems[1].Text)
}
