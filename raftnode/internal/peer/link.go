package peer

import "sync"

// Link carries the calls of one Raft group. It reaches only the same group on other nodes.
type Link struct {
	// HungUp, if set before Serve, is told the ID of a member whose connection ended.
	HungUp func(id string)
	// MakeRoom, if set before Serve, is called before a request of over 4 KiB is read. It may
	// wait, while the caller gets signs of life. release, unless nil, follows the reply.
	MakeRoom func(method Method, bytes int) (release func(), err error)
	// Witness is optional, and set before any other call.
	Witness Witness

	network  *Network
	group    int
	handle   Handler
	accepted sync.WaitGroup // the goroutines of incoming connections

	// Under network.mu.
	idle   map[Node][]*conn
	closed bool
}

// Link returns the link of a group, which can make calls at once. Other nodes are
// refused the group until Serve.
func (n *Network) Link(group int) *Link {
	return &Link{network: n, group: group, idle: map[Node][]*conn{}}
}

// Serve starts answering the group's calls. The network accepts no connection before
// its first link serves.
func (l *Link) Serve(handle Handler) {
	n := l.network
	l.handle = handle
	n.mu.Lock()
	n.serving[l.group] = l
	n.mu.Unlock()
	n.accepting.Do(func() { n.workers.Go(n.accept) })
}

// attach gives an accepted connection to the link that serves group, or returns nil if
// none does. The caller ends with link.accepted.Done.
func (n *Network) attach(c *conn, group int) *Link {
	n.mu.Lock()
	defer n.mu.Unlock()
	link := n.serving[group]
	if link != nil {
		n.open[c] = link
		link.accepted.Add(1)
	}
	return link
}

// Close fails the group's calls, now and later. Other groups go on.
func (l *Link) Close() {
	n := l.network
	n.mu.Lock()
	defer n.mu.Unlock()
	l.closed = true
	if n.serving[l.group] == l {
		delete(n.serving, l.group)
	}
	for c, owner := range n.open {
		if owner == l {
			_ = c.Close()
			delete(n.open, c)
		}
	}
}

// Wait waits, after Close, for the group's running handlers.
func (l *Link) Wait() { l.accepted.Wait() }

func (l *Link) witnesses(h handshake) bool {
	return l.Witness != nil && h.Cluster != "" && h.To != ""
}

func (l *Link) recall(h handshake, other string) Promises {
	if !l.witnesses(h) {
		return Promises{}
	}
	return l.Witness.Recall(other)
}

func (l *Link) remind(h handshake, other string, own Promises) error {
	if !l.witnesses(h) {
		return nil
	}
	return l.Witness.Remind(other, own)
}
