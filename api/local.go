package api

import (
	"net"

	"github.com/redoubt-kv/redoubt/api/internal/stats"
	"github.com/redoubt-kv/redoubt/raftnode/histogram"
)

// watching is what the server keeps for those who watch it.
type watching struct {
	readMicros, writeMicros histogram.Histogram
	// ignored takes the counts of unseen connections. It is made under Server.mu.
	ignored *stats.Stats
}

// Connect returns a client connection within this process, on behalf of someone at
// the address from. It logs in and obeys ACLs like any other. As it is for watching
// the node, it is admitted beyond MaxClients, and left out of the statistics, the
// slow log, MONITOR and CLIENT LIST. The caller bounds their number and closes them.
func (s *Server) Connect(from string) net.Conn {
	near, far := net.Pipe()
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.isDraining() {
		_ = far.Close()
		return near
	}
	if s.watching.ignored == nil {
		s.watching.ignored = stats.New(len(s.table.All))
	}
	c := newConn(s, far)
	c.addr, c.unseen, c.stats, c.run.req.Tracer = from, true, s.watching.ignored, nil
	s.start(c)
	return near
}

// Latencies returns how many microseconds the node took to answer its clients'
// reads and writes, waiting for other nodes included. A pipeline counts once.
func (s *Server) Latencies() (reads, writes histogram.Counts) {
	return s.watching.readMicros.Counts(), s.watching.writeMicros.Counts()
}

// latency returns where the time to answer the run is counted, or nil.
func (c *conn) latency() *histogram.Histogram {
	switch {
	case c.unseen:
		return nil
	case c.run.logged:
		return &c.server.watching.writeMicros
	}
	return &c.server.watching.readMicros
}
