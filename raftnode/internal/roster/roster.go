// Package roster reads server IDs and lists of a group's members. An ID is name/identity,
// where the identity is 16 hex digits that the node's data directory has drawn.
//
// The package has no state, and changes no list that it is given.
package roster

import (
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/hashicorp/raft"

	"github.com/redoubt-kv/redoubt/raftnode/internal/peer"
)

const (
	// MaxMembers bounds a cluster's size.
	MaxMembers = 32
	// MaxShards bounds a cluster's shards, since every member holds them all.
	MaxShards = 16
	// MaxLag is how many entries a member may be behind and count as caught up.
	MaxLag = 1024
)

var validName = regexp.MustCompile(`^[A-Za-z0-9._:\[\]-]{1,64}$`)

// CheckName returns an error if no node may have that name.
func CheckName(name string) error {
	if !validName.MatchString(name) {
		return fmt.Errorf("node name %q must be 1 to 64 letters, digits and . _ : -", name)
	}
	return nil
}

// NameOf returns the name in a server ID.
func NameOf[ID ~string](id ID) string {
	name, _, _ := strings.Cut(string(id), "/")
	return name
}

// OriginOf returns the number that stands for a node in log entries.
func OriginOf[ID ~string](id ID) uint64 {
	_, identity, _ := strings.Cut(string(id), "/")
	origin, _ := strconv.ParseUint(identity, 16, 64)
	return origin
}

// PeerOf returns whom to call to reach s.
func PeerOf(s raft.Server) peer.Node { return peer.Node{ID: string(s.ID), Addr: string(s.Address)} }

// Index returns the position of the member with that ID, or -1.
func Index(members []raft.Server, id string) int {
	return slices.IndexFunc(members, func(s raft.Server) bool { return string(s.ID) == id })
}

// Votes reports whether the member with that ID is a voter.
func Votes(members []raft.Server, id string) bool {
	i := Index(members, id)
	return i >= 0 && members[i].Suffrage == raft.Voter
}

// CaughtUp reports whether a member that has applied the log that far is close to one that is at reached.
func CaughtUp(applied, reached uint64) bool { return applied != 0 && applied+MaxLag >= reached }

// VotersBut returns the voters other than the one with that ID.
func VotersBut(members []raft.Server, id string) []raft.Server {
	return slices.DeleteFunc(slices.Clone(members), func(s raft.Server) bool { return s.Suffrage != raft.Voter || string(s.ID) == id })
}

// Majority reports whether more than half of the voters satisfy counts.
func Majority(members []raft.Server, counts func(id string) bool) bool {
	balance := 0
	for _, s := range members {
		switch {
		case s.Suffrage != raft.Voter:
		case counts(string(s.ID)):
			balance++
		default:
			balance--
		}
	}
	return balance > 0
}
