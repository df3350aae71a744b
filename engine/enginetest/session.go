package enginetest

import (
	"errors"
	"slices"
	"strconv"

	"github.com/redoubt-kv/redoubt/engine/resp"
)

// spareConns is how many connections a Session's unmarked steps share.
const spareConns = 4

// Session runs generated steps on a Cluster. When a command blocks, the next
// go through another connection; a blocked connection whose turn comes again
// is closed and opened anew.
type Session struct {
	cluster *Cluster
	resp3   bool
	conns   map[string]*localConn
	names   []string // of conns, in order of first use
	current int
}

// Outcome is what one step did.
type Outcome struct {
	Conn     string // where it ran
	Reopened bool   // that connection was blocked, and replaced first
	Blocked  bool
	Woke     bool // it ended the wait of another command
	Received []Delivery
}

// Delivery is a reply or push that a connection received.
type Delivery struct {
	Conn  string
	Value resp.Value
}

// NewSession returns a session whose connections speak RESP2 or RESP3.
func NewSession(cluster *Cluster, resp3 bool) *Session {
	return &Session{cluster: cluster, resp3: resp3, conns: map[string]*localConn{}}
}

// Run runs one step.
func (s *Session) Run(step Step) (o Outcome, err error) {
	if o.Conn = step.Conn; o.Conn == "" {
		o.Conn = "c" + strconv.Itoa(s.current)
	}
	conn := s.conns[o.Conn]
	if conn == nil {
		s.names = append(s.names, o.Conn)
	} else if o.Reopened = conn.waitTicket != 0; o.Reopened {
		err = conn.Close()
	}
	if conn == nil || o.Reopened {
		conn = s.cluster.dial()
		conn.resp3, s.conns[o.Conn] = s.resp3, conn
	}
	waiting := conn.node.State.Waiting()
	err = errors.Join(err, conn.Send(step.Args))
	o.Woke = conn.node.State.Waiting() < waiting
	if o.Blocked = conn.waitTicket != 0; o.Blocked && step.Conn == "" {
		s.current = (s.current + 1) % spareConns
	}
	// The step's own connection comes first: once its reply is in, a real server has run it.
	own := slices.Index(s.names, o.Conn)
	for _, name := range slices.Concat(s.names[own:], s.names[:own]) {
		for _, v := range s.conns[name].inbox {
			o.Received = append(o.Received, Delivery{name, v})
		}
		s.conns[name].inbox = nil
	}
	return o, err
}
