package torture

import (
	"slices"
	"sync"
	"time"

	"github.com/redoubt-kv/redoubt/integration/internal/cluster"
)

// answerTicks is how long a running node may leave a command unanswered: 10 s, less
// any time for which the machine stalled the harness. The command timeout of 2.5 s
// starts only once the node has noticed a fault, which can take as long again, and
// the command may have been blocked for a second by then.
const answerTicks = 200

// wait is a client's wait for the replies to a pipeline.
type wait struct {
	mu       sync.Mutex
	pipeline int      // counts the client's pipelines
	command  []string // whose reply is next; nil between pipelines
	ticks    int      // since the last reply, or since the node last did not run
	overdue  bool
}

func (w *wait) begin(first []string) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.pipeline++
	w.command, w.ticks, w.overdue = first, 0, false
}

func (w *wait) advance(next []string) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.command, w.ticks = next, 0
}

func (w *wait) end() { w.advance(nil) }

// tick counts one tick, and returns the command if that makes it overdue.
func (w *wait) tick(nodeRuns bool, limit int) (overdue []string) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.command == nil || !nodeRuns {
		w.ticks = 0
		return nil
	}
	w.ticks++
	if w.ticks <= limit || w.overdue {
		return nil
	}
	w.overdue = true
	return w.command
}

// pending returns the number of the pipeline that is neither answered nor overdue, or 0.
func (w *wait) pending() int {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.command == nil || w.overdue {
		return 0
	}
	return w.pipeline
}

// watchdog reports the commands that a running, unpaused node leaves unanswered.
// Any reply is an answer, an error too. It is safe for concurrent use.
type watchdog struct {
	mu       sync.Mutex
	clients  []*client
	step     step
	reported []*cluster.Node // in this step; a node that hangs does so for all its clients
}

func (w *watchdog) watch(c *client) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.clients = append(w.clients, c)
}

// beginStep sets the faults whose grace applies from now on.
func (w *watchdog) beginStep(s step) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.step, w.reported = s, nil
}

func (w *watchdog) start() (stop func()) {
	over, done := make(chan struct{}), make(chan struct{})
	go func() {
		defer close(done)
		ticker := time.NewTicker(recoveryTick)
		defer ticker.Stop()
		for {
			select {
			case <-over:
				return
			case <-ticker.C:
				w.tick()
			}
		}
	}()
	return func() {
		close(over)
		<-done
	}
}

func (w *watchdog) tick() {
	w.mu.Lock()
	defer w.mu.Unlock()
	limit := answerTicks + ticksIn(w.step.grace())
	for _, c := range w.clients {
		command := c.wait.tick(c.node.Live(), limit)
		if command != nil && !slices.Contains(w.reported, c.node) {
			w.reported = append(w.reported, c.node)
			c.violated("under %s, %s did not answer %.40q within %v", w.step, c.node.Name, command, time.Duration(limit)*recoveryTick)
		}
	}
}

// awaitPending returns once all that running nodes have been sent so far is answered
// or overdue. Healing earlier would release a command that hangs, and so hide it.
func (w *watchdog) awaitPending() {
	w.mu.Lock()
	pending := map[*client]int{}
	for _, c := range w.clients {
		pending[c] = c.wait.pending()
	}
	w.mu.Unlock()
	for c, pipeline := range pending {
		for pipeline != 0 && c.wait.pending() == pipeline && c.node.Live() {
			time.Sleep(recoveryTick)
		}
	}
}
