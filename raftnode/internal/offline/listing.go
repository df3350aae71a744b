package offline

import (
	"cmp"
	"errors"
	"fmt"
	"time"

	"github.com/hashicorp/raft"

	"github.com/redoubt-kv/redoubt/fsm"
	"github.com/redoubt-kv/redoubt/raftnode/internal/roster"
	"github.com/redoubt-kv/redoubt/raftnode/internal/vfs"
)

// StoredEntry describes an entry of a stopped node's log.
type StoredEntry struct {
	Index uint64    `json:"index"`
	Term  uint64    `json:"term"`
	Time  time.Time `json:"time,omitzero"`
	Kind  string    `json:"kind"`
	// Origin is the name of the node whose clients it concerns, or its ID if it is no member.
	Origin       string `json:"origin,omitempty"`
	Bytes        int    `json:"bytes"`
	CommandCount int    `json:"command_count"`
	// Commands are the first of them: clipped, printable, and without secrets.
	Commands []string `json:"commands,omitempty"`
}

// Listing selects entries of a log, and how many commands of each are shown.
type Listing struct {
	Wanted func(index uint64) bool
	Detail fsm.Detail
	// Group is whose log it is: a shard's ID, or 0.
	Group int
}

// ListEntries describes entries in a stopped node's directory, in order. It applies none.
func ListEntries(dir string, listing Listing) (entries []StoredEntry, err error) {
	f, err := openReadOnly(vfs.OS, dir)
	if err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, f.close()) }()
	st, err := f.group(listing.Group)
	if err != nil {
		return nil, err
	}
	whole, err := readHistory(st, uncut, nil)
	if err != nil {
		return nil, err
	}
	names := map[uint64]string{}
	for _, s := range whole.members.Servers {
		names[roster.OriginOf(s.ID)] = roster.NameOf(s.ID)
	}
	last, _ := st.Log.LastIndex()
	for index := st.FirstIndex(); index <= last; index++ {
		if !listing.Wanted(index) {
			continue
		}
		e, summary, err := readEntry(st, index, listing.Detail)
		if err != nil {
			return nil, err
		}
		entry := StoredEntry{
			Index: index, Term: e.Term, Time: summary.Time, Kind: summary.Kind, Bytes: len(e.Data),
			CommandCount: summary.Commands, Commands: summary.Shown,
		}
		if summary.Origin != 0 {
			entry.Origin = cmp.Or(names[summary.Origin], fmt.Sprintf("%016x", summary.Origin))
		}
		entries = append(entries, entry)
	}
	return entries, nil
}

// readEntry verifies an entry, and summarizes Raft's own too.
func readEntry(st folder, index uint64, detail fsm.Detail) (e raft.Log, summary fsm.Summary, err error) {
	err = st.Log.GetLog(index, &e)
	switch {
	case err != nil:
	case e.Type == raft.LogCommand:
		summary, err = fsm.Summarize(e.Data, detail)
	case e.Type == raft.LogConfiguration:
		summary.Kind = "members"
	default:
		summary.Kind = "raft"
	}
	if err != nil {
		err = fmt.Errorf("log entry %d: %w", index, err)
	}
	return e, summary, err
}
