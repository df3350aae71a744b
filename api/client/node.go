package client

import (
	"cmp"
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"github.com/redis/go-redis/v9"
)

const (
	// maxIdle is how many unused connections to one address are kept.
	maxIdle = 16
	// A connection that has been unused for checkAfter must answer HELLO within
	// checkPatience before it gets a command, which a frozen node would run late.
	checkAfter    = time.Second
	checkPatience = 500 * time.Millisecond
	// handshakePatience is how long a new connection may be silent.
	handshakePatience = 2 * time.Second

	// While a write that cannot be repeated waits for its reply, probeCount new
	// connections are made to its address every probeInterval.
	probeInterval = time.Second
	probeCount    = 3

	// Up to maxLingering abandoned attempts at one address go on listening, each for lingerFor.
	maxLingering = 256
	lingerFor    = time.Hour
)

// node is the connections to one address, which may be a balancer's.
type node struct {
	client    *Client
	options   redis.Options
	lingering atomic.Int32

	mu   sync.Mutex
	idle []*conn

	probing      sync.Mutex // so that all waiting calls share their probes
	probed       time.Time
	silentProbes int
}

func newNode(c *Client, addr string, o Options) *node {
	return &node{client: c, options: redis.Options{
		Addr: addr, Username: o.Username, Password: o.Password, DB: o.DB, TLSConfig: o.TLSConfig,
		Protocol: 2, DisableIdentity: true, PoolSize: 1, PipelinePoolSize: -1,
		MaxRetries: -1, DialerRetries: 1, ReadTimeout: -1, WriteTimeout: -1,
	}}
}

// run makes one attempt, and ends it if its connection is silent for longer than p and
// patience allow.
func (n *node) run(ctx context.Context, p policy, patience time.Duration, try attempt) error {
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	giveUp := func() { cancel(errSilent) }
	if p.perAttempt > 0 {
		defer time.AfterFunc(p.perAttempt, giveUp).Stop()
	}
	conn, err := n.take(ctx, p)
	if err != nil {
		return err
	}
	switch {
	case !p.repeatable:
		defer conn.onSilence(ctx, probeInterval, func() { n.probeWhile(ctx, conn, p, giveUp) }).Stop()
	case p.block != forever:
		defer conn.onSilence(ctx, p.block+patience, giveUp).Stop()
	}
	if p.lingers {
		err = n.useAndLinger(ctx, conn, try)
	} else {
		err = n.use(ctx, conn, try)
	}
	if outcomeOf(err) == unknown {
		return cmp.Or(context.Cause(ctx), err)
	}
	return err
}

// use lends a connection to try, and closes it if ctx ends meanwhile.
func (n *node) use(ctx context.Context, conn *conn, try attempt) error {
	stop := context.AfterFunc(ctx, conn.interrupt)
	err := try(ctx, conn)
	open := stop()
	if conn.detached {
		return err
	}
	if !open || conn.spoiled || outcomeOf(err) != answered || !n.keep(conn) {
		conn.close()
	}
	return err
}

// useAndLinger is like use, but when ctx ends it leaves try to read its reply. Closing
// the connection would not keep a frozen node from running the command later.
func (n *node) useAndLinger(ctx context.Context, conn *conn, try attempt) error {
	listening, stop := context.WithCancel(n.client.open)
	done := make(chan error, 1)
	started := n.client.spawn(func() {
		defer stop()
		done <- n.use(listening, conn, try)
	})
	if !started {
		conn.close()
		return &unsentError{redis.ErrClosed}
	}
	select {
	case err := <-done:
		return err
	case <-ctx.Done():
	}
	if n.lingering.Add(1) > maxLingering {
		stop()
	}
	limit := time.AfterFunc(lingerFor, stop)
	context.AfterFunc(listening, func() {
		limit.Stop()
		n.lingering.Add(-1)
	})
	return context.Cause(ctx)
}

// probeWhile judges a write that cannot be repeated. Giving that up makes it uncertain,
// so its own silence is not enough: a node at its address must also ignore a new
// connection. If the command may block, its silence says nothing, and all must.
func (n *node) probeWhile(ctx context.Context, conn *conn, p policy, giveUp func()) {
	needed := 1
	if p.block > 0 {
		needed = probeCount
	}
	for n.probe() < needed || conn.quietFor() < replyPatience {
		if !sleep(ctx, probeInterval) {
			return
		}
	}
	giveUp()
}

// probe returns how many new connections got no answer. A node that refuses them is not
// silent. It is stopping, and will answer the calls it has, or it is dead and they have
// failed already.
func (n *node) probe() int {
	n.probing.Lock()
	defer n.probing.Unlock()
	if time.Since(n.probed) < probeInterval {
		return n.silentProbes
	}
	var silent atomic.Int32
	var probes sync.WaitGroup
	for range probeCount {
		probes.Go(func() {
			conn, err := n.connect(n.client.open, handshakePatience)
			if err == nil {
				conn.close()
			}
			if unsent, ok := errors.AsType[*unsentError](err); ok && errors.Is(unsent.error, errSilent) {
				silent.Add(1)
			}
		})
	}
	probes.Wait()
	n.probed, n.silentProbes = time.Now(), int(silent.Load())
	return n.silentProbes
}

// take returns a connection whose node has answered lately.
func (n *node) take(ctx context.Context, p policy) (*conn, error) {
	patience := min(cmp.Or(p.patience, handshakePatience), handshakePatience)
	conn := n.takeIdle()
	if conn == nil {
		return n.connect(ctx, patience)
	}
	if conn.quietFor() < checkAfter && !p.checks {
		return conn, nil
	}
	err := conn.prepare(ctx, min(patience, checkPatience), conn.hello)
	if err != nil {
		conn.close()
		return nil, &unsentError{err}
	}
	return conn, nil
}

func (n *node) takeIdle() (c *conn) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if last := len(n.idle) - 1; last >= 0 {
		c, n.idle = n.idle[last], n.idle[:last]
	}
	return c
}

func (n *node) keep(conn *conn) bool {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.client.open.Err() != nil || len(n.idle) == maxIdle {
		return false
	}
	n.idle = append(n.idle, conn)
	return true
}

func (n *node) closeIdle() {
	n.mu.Lock()
	defer n.mu.Unlock()
	for _, conn := range n.idle {
		conn.close()
	}
	n.idle = nil
}
