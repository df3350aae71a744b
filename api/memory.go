package api

import (
	"crypto/tls"
	"net"
	"time"
	"unsafe"

	"github.com/redoubt-kv/redoubt/api/internal/budget"
	"github.com/redoubt-kv/redoubt/engine"
)

const (
	// tlsBytes is what TLS adds to a connection: mostly a record each way.
	tlsBytes = 48 << 10
	// opBytes is what a run holds for each operation, beside its arguments.
	opBytes = int(unsafe.Sizeof(engine.Op{}) + unsafe.Sizeof(step{}) + unsafe.Sizeof(0))
	// A run of up to firstOps never waits for memory.
	firstOps = 4

	// The tracking table, and each of the slow log and the ACL log, may take this part of the budget.
	trackingPart, logPart = 8, 16
	// logEntryBytes is the most that an entry of those logs takes.
	logEntryBytes = 6 << 10
)

// ClientMemory returns the bytes that the node holds for its connections, with their
// requests and replies, and the budget for that. Without a memory limit the budget is 0.
func (s *Server) ClientMemory() (used, limit int64) {
	used, limit = s.budget.Used()
	if s.config.MemoryLimit == 0 {
		limit = 0
	}
	return used, limit
}

// logEntries returns how many entries the slow log or the ACL log keeps, if asked to keep wanted.
func (s *Server) logEntries(wanted int64) int {
	return int(min(wanted, s.shares.Buffers/logPart/logEntryBytes))
}

// requestShare returns the most that a request may take of the smallest node's memory.
func (s *Server) requestShare() int {
	return int(min(s.shares.Request, s.mirror.requestShare.Load(), maxRequestShare))
}

// maxRequestShare is more than any request within the other limits takes.
const maxRequestShare = 1 << 30

func fixedBytes(socket net.Conn) int64 {
	if _, secure := socket.(*tls.Conn); secure {
		return budget.ConnectionBytes + tlsBytes
	}
	return budget.ConnectionBytes
}

// memory is a connection's account with the node's budget.
type memory struct {
	*budget.Account
	// The ways to draw on it. patient is for the connection's own goroutine.
	patient, urgent, modest, ahead meter
	replies                        replyMeter

	scratch int // charged for the run's slices and the gathered output
	kept    int // as of the last keepOrTrim
}

// meter draws on an account in one of its ways.
type meter struct {
	*budget.Account
	take func(*budget.Account, int) bool
}

// Take implements resp.Meter and request.Memory.
func (m *meter) Take(bytes int) bool { return m.take(m.Account, bytes) }

func (c *conn) openAccount() {
	m := &c.memory
	m.Account = c.server.budget.Open(fixedBytes(c.socket), c.evict)
	m.patient, m.urgent = meter{m.Account, c.waitForMemory}, meter{m.Account, (*budget.Account).Demand}
	m.modest, m.ahead = meter{m.Account, (*budget.Account).Try}, meter{m.Account, (*budget.Account).TryAhead}
	m.replies = replyMeter{Account: m.Account, conn: c}
	c.in.Memory, c.run.local.Meter, c.run.req.Out.Meter = &m.patient, &m.urgent, &m.replies
	c.run.local.Replaced, c.run.req.Out.Replaced = c.countError, c.countError
}

func (c *conn) countError(reply string) { c.stats.Error(reply) }

// waitForMemory is Wait, whose time does not count towards a command's timeout.
func (c *conn) waitForMemory(account *budget.Account, bytes int) bool {
	began := time.Now()
	granted := account.Wait(bytes)
	c.arrival = c.arrival.Add(time.Since(began))
	return granted
}

// reserve gets memory for the connection's own goroutine, which must hold no lock.
func (c *conn) reserve(bytes int) bool { return c.waitForMemory(c.memory.Account, bytes) }

// replyMeter pays for the replies of a run. They are written under the state machine's
// lock, so it cannot wait. Instead it has a read postponed, and pays in advance for the
// next attempt.
type replyMeter struct {
	*budget.Account
	conn   *conn
	credit int  // paid in advance
	wanted int  // by the read that was postponed
	last   bool // the next attempt is not to be postponed
}

// Take implements resp.Meter.
func (m *replyMeter) Take(bytes int) bool {
	paid, req := min(bytes, m.credit), &m.conn.run.req
	switch rest := bytes - paid; {
	case rest == 0 || m.Try(rest):
	case !m.last && req.Postpone():
		m.wanted = req.Out.Held() + bytes
		return false
	case !m.Demand(rest):
		return false
	}
	m.credit -= paid
	return true
}

// refund ends an attempt.
func (m *replyMeter) refund() {
	if m.credit > 0 {
		m.Add(-m.credit)
	}
	m.credit, m.last = 0, false
}

// prepareRetry waits for twice the memory that a postponed read ran out at.
func (c *conn) prepareRetry() {
	m := &c.memory.replies
	c.sendGathered()
	if !c.awaitClient() {
		c.drainsUnlessStuck(flushPatience)
	}
	c.arrival = time.Now()
	bytes := min(2*m.wanted, m.Room())
	m.last, m.wanted = bytes < 2*m.wanted, 0
	if bytes > 0 && c.reserve(bytes) {
		m.credit = bytes
	} else {
		m.last = true
	}
}

// growRun makes room for more operations, if there is memory to spare.
func (c *conn) growRun() bool {
	r := &c.run
	size := max(2*cap(r.steps), firstOps)
	more := (size - cap(r.steps)) * opBytes
	if size == firstOps {
		c.memory.Add(more)
	} else if !c.memory.Try(more) {
		return false
	}
	c.memory.scratch += more
	r.steps = append(make([]step, 0, size), r.steps...)
	r.req.Ops = append(make([]engine.Op, 0, size), r.req.Ops...)
	return true
}

// keepOrTrim is for a connection that is about to wait for input. It keeps its buffers
// for reuse only while the budget has room for that.
func (c *conn) keepOrTrim() {
	m, r := &c.memory, &c.run
	spare := m.scratch + r.req.Out.Held() + r.local.Held()
	if c.in.Idle() {
		spare += c.in.Held()
		if c.txn.charged == 0 { // or else the rest of the transaction is still to come
			m.LeaveLine()
		}
	}
	if spare == m.kept {
		return
	}
	m.kept = spare
	if !m.Keep(spare) {
		c.in.Trim()
		c.trimRun()
	}
}

// trimRun frees the buffers of a run that is empty.
func (c *conn) trimRun() {
	m, r := &c.memory, &c.run
	r.req.Trim()
	r.local.Release()
	m.Add(-m.scratch)
	r.steps, c.out.gathered, m.scratch, m.kept = nil, nil, 0, 0
}

// evict closes, from any goroutine, a connection whose memory others need.
func (c *conn) evict() {
	if c.kill() {
		c.server.evicted.Add(1)
		c.server.config.Logger.Warn("closed a client to free memory for others", "id", c.id, "addr", c.addr)
	}
}
