package torture

import (
	"strings"
	"time"

	"github.com/redoubt-kv/redoubt/integration/internal/cluster"
	"github.com/redoubt-kv/redoubt/integration/internal/faultnet"
)

// The faults here impair a node without silencing it: its heartbeats still pass.
const (
	// packetBytes is the most that passes a path which drops large packets.
	packetBytes = 1400

	slowLinkBytesPerSecond = 100_000
	bulkBytes              = 300_000
	// slowLinkGrace lets the bulk write cross a slow link twice: to the leader, and back in its log.
	slowLinkGrace = 2 * bulkBytes / slowLinkBytesPerSecond * time.Second

	slowSync = 1800 * time.Millisecond
	// slowSyncGrace is how long a leader may take to see that its disk is the slow one.
	slowSyncGrace = 10 * time.Second
)

func blockCallsToLeader(s scene) {
	s.link(without(s.victims, s.leader), []*cluster.Node{s.leader}, faultnet.Link{Requests: faultnet.Flow{Hold: true}})
}

func holdLargeWrites(s scene) {
	leader, others, small := []*cluster.Node{s.leader}, without(s.victims, s.leader), faultnet.Flow{HoldOver: packetBytes}
	s.link(leader, others, faultnet.Link{Requests: small})
	s.link(others, leader, faultnet.Link{Replies: small})
}

// throttle slows a node's links to others, and sends it a write that takes them seconds.
func (s scene) throttle(n *cluster.Node, others []*cluster.Node) {
	flow := faultnet.Flow{BytesPerSecond: slowLinkBytesPerSecond}
	slow := faultnet.Link{Requests: flow, Replies: flow}
	s.link([]*cluster.Node{n}, others, slow)
	s.link(others, []*cluster.Node{n}, slow)
	s.send(n, "SET", s.layout.Tag("bulk", s.group)+"bulk", strings.Repeat("x", bulkBytes))
}
