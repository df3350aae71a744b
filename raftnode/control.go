package raftnode

import (
	"time"

	"github.com/redoubt-kv/redoubt/fsm"
)

// Control returns group 0, which is all that an unsharded cluster has.
func (n *Node) Control() *Group { return n.control }

// Write is [Group.Write] for group 0.
func (n *Node) Write(req *fsm.Request, arrival time.Time) error { return n.control.Write(req, arrival) }

// WriteTurn is [Group.WriteTurn] for group 0.
func (n *Node) WriteTurn(req *fsm.Request, arrival time.Time) error {
	return n.control.WriteTurn(req, arrival)
}

// Post is [Group.Post] for group 0.
func (n *Node) Post(req *fsm.Request) { n.control.Post(req) }

// Read is [Group.Read] for group 0.
func (n *Node) Read(req *fsm.Request, mode ReadMode, arrival time.Time) error {
	return n.control.Read(req, mode, arrival)
}

// CatchUp is [Group.CatchUp] for group 0.
func (n *Node) CatchUp(arrival time.Time) error { return n.control.CatchUp(arrival) }

// Backup is [Group.Backup] for group 0.
func (n *Node) Backup(arrival time.Time) (*fsm.View, error) { return n.control.Backup(arrival) }

// Listen is [Group.Listen] for group 0.
func (n *Node) Listen(delta int) { n.control.Listen(delta) }

// QuorumLost is [Group.QuorumLost] for group 0.
func (n *Node) QuorumLost() <-chan struct{} { return n.control.QuorumLost() }

// InTouch is [Group.InTouch] for group 0.
func (n *Node) InTouch() bool { return n.control.InTouch() }

// Overdue is [Group.Overdue] for group 0.
func (n *Node) Overdue(arrival time.Time) bool { return n.control.Overdue(arrival) }

// CheckRoom is [Group.CheckRoom] for group 0.
func (n *Node) CheckRoom() error { return n.control.CheckRoom() }

// CheckReserve is [Group.CheckReserve] for group 0.
func (n *Node) CheckReserve() error { return n.control.CheckReserve() }

// UsersPending is [Group.UsersPending] for group 0.
func (n *Node) UsersPending() bool { return n.control.UsersPending() }

// Outvoted is [Group.Outvoted] for group 0.
func (n *Node) Outvoted() uint64 { return n.control.Outvoted() }

// Leader is [Group.Leader] for group 0.
func (n *Node) Leader() (id string, changed <-chan struct{}) { return n.control.Leader() }

// Copies is [Group.Copies] for group 0.
func (n *Node) Copies() (copies []Copy, err error) { return n.control.Copies() }

// AwaitCopies is [Group.AwaitCopies] for group 0.
func (n *Node) AwaitCopies(arrival time.Time) ([]Copy, error) { return n.control.AwaitCopies(arrival) }

// Metrics is [Group.Metrics] for group 0.
func (n *Node) Metrics() Metrics { return n.control.Metrics() }
