package client

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/redis/go-redis/v9"
)

const (
	// maxLateGrants is how often in a row a grant may arrive too late to be trusted.
	maxLateGrants = 5

	// A waiter's first request waits without limit, and keeps its place whatever the
	// client does. But its node may freeze unnoticed. So every askEvery the waiter asks
	// again on another connection, and waits there for askFor. All requests of one owner
	// share a place, and these overlap, so they keep it too.
	askEvery = 1500 * time.Millisecond
	askFor   = 2*askEvery - 100*time.Millisecond

	// transitTime is how long a request is given to reach the log. A release that is sent
	// sooner may overtake it.
	transitTime = 250 * time.Millisecond
)

// answer is the reply to one LOCK.ACQUIRE.
type answer struct {
	token     int64
	sent      time.Time
	err       error
	elsewhere bool // as in its policy
}

// requests follows the LOCK.ACQUIREs of one owner. One that sits in a frozen node can be
// granted long after the caller has given up or unlocked. Such a grant is a stray.
type requests struct {
	mu         sync.Mutex
	unanswered int
	lastSent   time.Time
	inDoubt    bool  // one has failed, and may have been applied
	newest     int64 // the highest token granted
	settled    bool  // the caller takes no further token
}

func (r *requests) begin() (sent time.Time) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.unanswered++
	r.lastSent = time.Now()
	return r.lastSent
}

// finish reports whether the answer is a stray.
func (r *requests) finish(a answer) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.unanswered--
	r.inDoubt = r.inDoubt || outcomeOf(a.err) == unknown
	stray := r.settled && a.token > r.newest
	r.newest = max(r.newest, a.token)
	return stray
}

// settle makes strays of all tokens above the one that it returns.
func (r *requests) settle() (newest int64, mayHold bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.settled = true
	return r.newest, r.newest > 0 || r.inDoubt || r.unanswered > 0
}

// awaitArrival returns once no request is likely to be on its way to the log.
func (r *requests) awaitArrival() {
	for r.inTransit() {
		time.Sleep(transitTime / 100)
	}
}

func (r *requests) inTransit() bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.unanswered > 0 && time.Since(r.lastSent) < transitTime
}

// denied reports whether every request has been answered, and none with a token above newest.
func (r *requests) denied(newest int64) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.unanswered == 0 && !r.inDoubt && r.newest == newest
}

// obtain gets a token, and returns when the request that last renewed it was sent.
func (g *grant) obtain(ctx context.Context, wait bool) (sent time.Time, err error) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	lease := g.options.Lease
	if lease != nil { // or the requests would go on renewing a lease that was given up
		defer context.AfterFunc(lease.ctx, cancel)()
	}
	a := g.askUntilFresh(ctx, wait)
	g.token = a.token
	newest, mayHold := g.requests.settle()
	if a.err == nil && newest > a.token { // it was lost at once, and granted again
		a.err = errNotHeld
	}
	if a.err != nil && mayHold {
		g.withdraw(ctx, newest)
	}
	switch {
	case a.err == nil || lease == nil:
		return a.sent, a.err
	case lease.ctx.Err() != nil:
		return a.sent, context.Cause(lease.ctx)
	}
	return a.sent, lease.explain(a.err)
}

// withdraw ends the owner's waits and whatever it holds, so it sends no TOKEN. If it
// fails, a grant lapses with its TTL.
func (g *grant) withdraw(ctx context.Context, newest int64) {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), withdrawTimeout)
	defer cancel()
	release := func() { _, _ = g.client.do(ctx, policy{repeatable: true}, "LOCK.RELEASE", g.key, g.owner) }
	release()
	g.requests.awaitArrival()
	if !g.requests.denied(newest) { // the release may have overtaken one
		release()
	}
}

func (g *grant) askUntilFresh(ctx context.Context, wait bool) answer {
	var previous answer
	for late := 0; late < maxLateGrants; {
		var a answer
		if wait {
			a = g.waitInLine(ctx, previous.elsewhere)
		} else {
			a = g.ask(ctx, policy{})
		}
		switch {
		case errors.Is(a.err, redis.Nil):
			return answer{err: ErrLocked}
		case a.err != nil && ctx.Err() != nil:
			return answer{err: ctx.Err()}
		case a.err != nil || time.Since(a.sent) < g.options.TTL/3:
			return a
		case a.token == previous.token:
			late++
		}
		// After a long wait, the grant may be of any age. Asking again renews it, and goes
		// where the answer came from, since the usual address may be silent.
		previous = a
	}
	return answer{err: fmt.Errorf("%w: it answers too slowly for a TTL of %v", ErrUnavailable, g.options.TTL)}
}

// waitInLine returns the first answer that ends the wait.
func (g *grant) waitInLine(ctx context.Context, elsewhere bool) answer {
	var asking sync.WaitGroup
	defer asking.Wait()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	first := make(chan answer, 1)
	report := func(a answer) {
		select {
		case first <- a:
		default:
		}
	}
	asking.Go(func() { report(g.ask(ctx, policy{patient: true, block: forever, elsewhere: elsewhere})) })
	ticker := time.NewTicker(askEvery)
	defer ticker.Stop()
	for {
		select {
		case a := <-first:
			return a
		case <-ticker.C:
			asking.Go(func() {
				a := g.ask(ctx, policy{patient: true, block: askFor, retryFor: askEvery, checks: true, elsewhere: !elsewhere})
				// A full server refuses further requests, but serves those that wait.
				if !errors.Is(a.err, redis.Nil) && !errors.Is(a.err, ErrUnavailable) && !isFull(a.err) {
					report(a)
				}
			})
		}
	}
}

// ask sends LOCK.ACQUIRE, which waits for p.block, until a node answers.
func (g *grant) ask(ctx context.Context, p policy) answer {
	p.repeatable, p.lingers = true, true
	granted := make(chan answer, 1) // not a variable: an attempt may outlive this function
	err := g.client.call(ctx, p, func(ctx context.Context, conn *conn) error {
		a := answer{sent: g.requests.begin(), elsewhere: p.elsewhere}
		a.token, a.err = g.sendAcquire(ctx, conn, p.block)
		stray := g.requests.finish(a)
		if stray {
			g.end(errNotHeld)
			_ = g.release(g.client.open, a.token) // failing that, it lapses
		}
		if a.err == nil {
			select {
			case granted <- a:
			default:
			}
		}
		return a.err
	})
	if err != nil {
		return answer{err: err}
	}
	return <-granted
}

func (g *grant) sendAcquire(ctx context.Context, conn *conn, wait time.Duration) (token int64, err error) {
	o := g.options
	args := []any{"LOCK.ACQUIRE", g.key, g.owner, o.TTL.Milliseconds()}
	if wait == forever {
		args = append(args, "WAIT", 0)
	} else if wait > 0 {
		args = append(args, "WAIT", wait.Milliseconds())
	}
	if o.Shared {
		args = append(args, "SHARED")
	}
	if o.Permits > 0 {
		args = append(args, "PERMITS", o.Permits)
	}
	if o.Value != "" {
		args = append(args, "VALUE", o.Value)
	}
	if o.Lease != nil {
		// The lock is trusted from this request on, so the lease's TTL must start anew too.
		err = conn.Do(ctx, o.Lease.renewCommand()...).Err()
		if err != nil {
			return 0, err
		}
		args = append(args, "LEASE", o.Lease.key, o.Lease.id)
	}
	return conn.Do(ctx, args...).Int64()
}
