// Package peerhello reads the handshake that opens a connection between nodes, so that
// a test's network can break one Raft group's traffic and leave the others'.
package peerhello

import "encoding/json"

// headerBytes of a frame come before its payload.
const headerBytes = 9

// Groups is a set of Raft groups, one bit each.
type Groups uint32

// Only returns the set of one group.
func Only(group int) Groups { return 1 << group }

// GroupOf returns the group that a caller's first write names. The set is empty if that
// is no handshake, as when the nodes have a cluster secret.
func GroupOf(firstWrite []byte) Groups {
	var hello struct{ Group *int }
	if len(firstWrite) < headerBytes || json.Unmarshal(firstWrite[headerBytes:], &hello) != nil || hello.Group == nil {
		return 0
	}
	return Only(*hello.Group)
}
