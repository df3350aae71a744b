package torture

import (
	"time"

	"github.com/redoubt-kv/redoubt/integration/internal/cluster"
	shared "github.com/redoubt-kv/redoubt/integration/internal/workload"
)

// leaseSlack is how early a lease may end. A small jump of the clock is believed, and counts
// against a lease for up to 0.5 s. So does a leader's stall while it reads its clocks.
const leaseSlack = 1500 * time.Millisecond

// sharedWorkload is one of those that the simulation runs too.
type sharedWorkload struct{ shared.Workload }

func (w sharedWorkload) roles() (roles []func(*client)) {
	for _, role := range w.Roles() {
		roles = append(roles, func(c *client) { role(sharedClient{c}) })
	}
	return roles
}

func (w sharedWorkload) check(c *client) { w.Check(sharedClient{c}) }

// sharedClient is a client as those workloads need it.
type sharedClient struct{ *client }

func (c sharedClient) Do(commands ...[]string) shared.Result { return c.operate(commands)[0].shared() }

func (c sharedClient) Pipeline(commands ...[]string) (results []shared.Result) {
	for _, r := range c.pipeline(commands...) {
		results = append(results, r.shared())
	}
	return results
}

func (r result) shared() shared.Result {
	switch {
	case r.outcome == refused:
		return shared.Result{Outcome: shared.Refused}
	case r.outcome == open || r.reply.Err() != nil && !shared.IsAnswer(r.reply): // which has been reported
		return shared.Result{Outcome: shared.Open, Sent: r.sent}
	default:
		return shared.Result{Outcome: shared.Acked, Reply: r.reply, Sent: r.sent, Ended: r.ended}
	}
}

func (c sharedClient) Await(command []string, wait func()) {
	c.wait.begin(command)
	defer c.wait.end()
	wait()
}

func (c sharedClient) Count(what string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.report.checked[what]++
}

func (c sharedClient) Dial() *cluster.Conn {
	conn, _ := c.node.Dial() // nil while the node is down
	return conn
}

func (c sharedClient) Now() time.Duration                  { return c.now() }
func (c sharedClient) ClockSlack() time.Duration           { return leaseSlack }
func (c sharedClient) Sleep(d time.Duration)               { time.Sleep(d) }
func (c sharedClient) IntN(n int) int                      { return c.dice.IntN(n) }
func (c sharedClient) Eventually(check func() error) error { return cluster.Eventually(check) }
func (c sharedClient) Violated(format string, args ...any) { c.violated(format, args...) }
