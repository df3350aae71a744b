package offline

import (
	"errors"
	"fmt"
	"log/slog"
	"time"

	"github.com/hashicorp/raft"

	"github.com/redoubt-kv/redoubt/fsm"
	"github.com/redoubt-kv/redoubt/raftnode/internal/roster"
	"github.com/redoubt-kv/redoubt/raftnode/internal/store"
	"github.com/redoubt-kv/redoubt/raftnode/internal/vfs"
)

// Loss is what cutting a log removes.
type Loss struct {
	Entries, Commands int
	// From and To are the times of the first and the last command.
	From, To time.Time
}

func (l *Loss) add(entry fsm.Summary) {
	l.Entries++
	if entry.Commands == 0 {
		return
	}
	if l.Commands == 0 {
		l.From = entry.Time
	}
	l.Commands, l.To = l.Commands+entry.Commands, entry.Time
}

// Cut is where a recovery cuts one group's log: before an entry. The zero value cuts nothing.
type Cut struct {
	// Group is a shard's ID, or 0.
	Group  int
	Before uint64
}

// end returns the first entry that a group does not keep.
func (c Cut) end(group int) uint64 {
	if c.Before == 0 || c.Group != group {
		return uncut
	}
	return c.Before
}

// InspectCut is Inspect for a directory that is to be recovered. It fails if Recover would
// refuse, and passes to read the snapshots that the node will start from.
func InspectCut(dir string, cut Cut, read SnapshotReader) (d Directory, lost Loss, err error) {
	f, err := openReadOnly(vfs.OS, dir)
	if err != nil {
		return d, lost, err
	}
	defer func() { err = errors.Join(err, f.close()) }()
	d, err = f.describe(nil)
	if err != nil {
		return d, lost, err
	}
	lost, _, err = f.planRecovery(cut, read)
	return d, lost, err
}

// Recover makes the stopped node in dir a cluster of its own, with every entry that it holds,
// committed or not, but those that are cut. It returns the file that keeps these, unless it only
// finished a call that was interrupted.
//
// The cluster gets a new ID, so that the old members cannot disturb it if they
// return. Raft's RecoverCluster would need the whole state in memory; appending
// the new membership to each log does the same once the node starts.
func Recover(dir string, cut Cut, logger *slog.Logger) (keptIn string, err error) {
	return recoverOn(vfs.OS, dir, cut, logger)
}

func recoverOn(files vfs.FS, dir string, cut Cut, logger *slog.Logger) (keptIn string, err error) {
	st, err := store.OpenReadOnly(files, dir) // Open would make a directory of a wrong path
	if err != nil {
		return "", err
	}
	if err := st.Close(); err != nil {
		return "", err
	}
	st, err = store.Open(files, dir, "", "", logger)
	if err != nil {
		return "", err
	}
	f, err := openGroups(st, logger)
	if err != nil {
		return "", err
	}
	defer func() { err = errors.Join(err, f.close()) }()
	return f.recover(cut)
}

func (f *folders) recover(cut Cut) (keptIn string, err error) {
	d, err := f.describe(nil)
	if err != nil {
		return "", err
	}
	_, self, err := f.planRecovery(cut, nil)
	if err != nil {
		return "", err
	}
	identity := d.Identity
	if cut.Before != 0 && cut.Before != identity.Cutting {
		keptIn, err = f.groups[cut.Group].KeepTail(identity.Cluster, cut.Before)
		if err != nil {
			return "", err
		}
		// Until the new entries are in, a start would issue the lost entries' tokens again.
		identity.Cutting, identity.CuttingGroup = cut.Before, cut.Group
	}
	identity.Cluster, identity.Founders, identity.Joined, identity.Recovering = store.RandomID(), nil, true, identity.Shards != 0
	// Its data is the new cluster's by decree, and the old one may have agreed beyond its log.
	identity.Findings, identity.OtherFindings = store.Findings{}, nil
	if err := f.store.SetIdentity(identity); err != nil {
		return "", err
	}
	if cut.Before != 0 {
		if err := f.groups[cut.Group].CutBefore(cut.Before); err != nil {
			return "", err
		}
	}
	for _, g := range append([]Group{d.Group}, d.Shards...) {
		if err := appendRecovery(f.groups[g.Number], g, self); err != nil {
			return "", err
		}
	}
	identity.Cutting, identity.CuttingGroup, identity.Recovering = 0, 0, false
	return keptIn, f.store.SetIdentity(identity)
}

// planRecovery returns what the cut loses, and the one member of the new cluster.
func (f *folders) planRecovery(cut Cut, read SnapshotReader) (lost Loss, self raft.Server, err error) {
	identity := f.store.Identity()
	if _, err := f.group(cut.Group); err != nil {
		return lost, self, err
	}
	switch {
	case identity.Cutting != 0 && cut.end(identity.CuttingGroup) > identity.Cutting:
		return lost, self, identity.CheckRecovery()
	case len(f.groups) <= identity.Shards:
		return lost, self, errors.New("this node has yet to open all shards: recover from another")
	}
	for _, g := range f.groups {
		kept, err := g.planRecovery(identity, cut.end(g.number), read)
		if err != nil {
			return lost, self, g.blame(err)
		}
		if g.number == cut.Group {
			lost = kept.lost
		}
		if members := kept.members.Servers; g.number == 0 {
			s := members[roster.Index(members, identity.ServerID())]
			self = raft.Server{ID: s.ID, Address: s.Address}
		}
	}
	return lost, self, nil
}

// planRecovery returns what is kept of the group, of which the node is then a member.
func (g folder) planRecovery(identity store.Identity, before uint64, read SnapshotReader) (kept history, err error) {
	if last, _ := g.LastEntry(); before != uncut && before > last && before != identity.Cutting {
		return kept, fmt.Errorf("there is no entry %d: the log ends at %d", before, last)
	}
	kept, err = readHistory(g, before, read)
	if err != nil {
		return kept, err
	}
	isMember := roster.Index(kept.members.Servers, identity.ServerID()) >= 0
	switch {
	case before != uncut && !kept.opened: // the first leader's entry would reset the count of tokens
		err = fmt.Errorf("the cluster had not begun before entry %d: start a new one with empty data directories", before)
	case before != uncut && !isMember:
		err = fmt.Errorf("this node was no member before entry %d: recover from another", before)
	case !isMember:
		err = errors.New("this node is no member of a cluster: recover from another")
	case identity.Shards != 0 && !kept.opened: // the group would not get the seed that the others have
		err = errors.New("this node has none of the first leader's entries: recover from another")
	case identity.FindingsOf(g.number).Diverged != 0:
		err = errors.New("this node's data was found to differ from the majority's: recover from another, or restore a backup")
	case identity.SetBack:
		err = errors.New("this node's data directory was set back to an older copy: recover from another, or restore a backup")
	}
	return kept, err
}

func appendRecovery(st folder, d Group, self raft.Server) error {
	term := d.Term + 1
	if err := st.SetTerm(term); err != nil {
		return err
	}
	last, _ := st.LastEntry()
	// Tokens jump to the time, which must be beyond that of any entry that was cut.
	now := max(time.Now().UnixMilli(), d.LastWrite.UnixMilli()+1)
	return st.Log.StoreLogs([]*raft.Log{
		{Index: last + 1, Term: term, Type: raft.LogConfiguration, Data: raft.EncodeConfiguration(raft.Configuration{Servers: []raft.Server{self}})},
		{Index: last + 2, Term: term, Type: raft.LogCommand, Data: fsm.Recovered().Stamp(now)},
	})
}
