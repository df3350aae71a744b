// Package peertest lets a test take the quorum from one Raft group of a cluster in its process,
// while the others go on. A Network is safe for concurrent use.
package peertest

import (
	"context"
	"errors"
	"net"
	"regexp"
	"strconv"
	"sync"
)

// groupInHandshake finds the group that a connection between two nodes is for.
var groupInHandshake = regexp.MustCompile(`"group":(\d+)`)

// Network makes the connections between nodes. The zero value lets all through.
type Network struct {
	mu    sync.Mutex
	cut   map[int]bool
	conns map[int][]net.Conn // by group
}

// Dial is for raftnode.Config.
func (n *Network) Dial(ctx context.Context, addr string) (net.Conn, error) {
	socket, err := new(net.Dialer).DialContext(ctx, "tcp", addr)
	if err != nil {
		return nil, err
	}
	return &conn{Conn: socket, network: n}, nil
}

// Cut closes those groups' connections and refuses new ones. It lets all other groups through.
func (n *Network) Cut(groups ...int) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.cut = map[int]bool{}
	for _, group := range groups {
		n.cut[group] = true
		for _, socket := range n.conns[group] {
			_ = socket.Close()
		}
		delete(n.conns, group)
	}
}

// Mend lets all groups through again.
func (n *Network) Mend() { n.Cut() }

func (n *Network) admit(socket net.Conn, group int) bool {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.conns == nil {
		n.conns = map[int][]net.Conn{}
	}
	if !n.cut[group] {
		n.conns[group] = append(n.conns[group], socket)
	}
	return !n.cut[group]
}

type conn struct {
	net.Conn
	network  *Network
	admitted bool
}

func (c *conn) Write(p []byte) (int, error) {
	if !c.admitted {
		if match := groupInHandshake.FindSubmatch(p); match != nil {
			group, _ := strconv.Atoi(string(match[1]))
			c.admitted = c.network.admit(c.Conn, group)
			if !c.admitted {
				return 0, errors.New("the group is cut off")
			}
		}
	}
	return c.Conn.Write(p)
}
