// Package group runs one Raft group on a host: its log and FSM, the queues of writes and
// reads, its snapshots, and the duties of each term in which this node leads.
//
// # Guarantees
//
// A write is applied exactly once, through whichever leaders it takes, and is answered
// only after a majority has synced it (write.go). A read sees every write that was
// acknowledged before it arrived (read.go, confirm.go). Both end with an error once the
// node has had no working quorum for the command timeout. Closing a group leaves the
// host and its other groups running. A failed write to disk, or an entry that cannot be
// applied, stops the whole host.
//
// Group 0 has every node as a member, so it alone decides what all groups share: the host's
// clock, the cluster's feature level, its seed and its members. The others follow (shard.go).
//
// # Goroutines
//
// Exported methods are safe from any goroutine. Close waits for all of these:
//
//   - Writer.run owns the one open batch, and alone calls FSM.NewBatch. Each attempt to send
//     it has a goroutine of its own.
//   - Reader.run owns the one open round of reads.
//   - watchLeader alone changes who is believed to lead. For each term that this node wins
//     it starts lead, which starts those of the ticker, upkeep, fitness and confirmations.
//   - probeQuorum, Snapshotter.run, overlap.run, and the Run methods of election.Succession,
//     audit.Healer and membership.Joiner each own their loop's variables.
//   - The peer network runs handle, on one goroutine for each connection.
//
// Raft's own FSM goroutine owns machine, and alone calls FSM.Apply and FSM.Restore. Before
// that goroutine starts, startRaft has Raft restore the latest snapshot.
//
// # Lock order
//
// A lock may be taken while one on an earlier line is held, and never the other way round:
//
//  1. membership.Admin.mu of group 0, then that of a shard, then election.Handover.mu. All are
//     held across calls to other nodes and waits for Raft.
//  2. Snapshotter.busy, then the host's SnapshotTurn or the transport's storing. All are held
//     while Raft's FSM goroutine freezes or restores the state.
//  3. usersScan.mu, audit.Audit.changing or witness.mu.
//  4. The FSM's lock. Entries are applied under it, so the FSM's listener may call only
//     what does not wait: Post, Listen, and the accessors of atomic values.
//  5. host.Identity.mu, and the store's locks.
//  6. queue.mu, confirmations.mu, election.Pace.mu, and the mutexes of the quorum watch,
//     the transport, the peer network and the host. None is held while another of this line
//     is taken, nor across a wait for a disk or a peer. The exception is a peer connection's
//     responder.mu, which is held while that connection is written to.
package group
