package offline

import (
	"errors"
	"fmt"
	"io"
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

// InspectCut is Inspect for a directory whose log is to be cut before an entry. It fails if
// RecoverBefore would refuse, and passes to read the snapshot that the node will start from.
func InspectCut(dir string, before uint64, read func(snapshot io.Reader, size int64) error) (d Directory, lost Loss, err error) {
	st, err := store.OpenReadOnly(vfs.OS, dir)
	if err != nil {
		return d, lost, err
	}
	defer func() { err = errors.Join(err, st.Close()) }()
	d, err = describe(st, nil)
	if err != nil {
		return d, lost, err
	}
	kept, _, err := planRecovery(st, d, before, read)
	return d, kept.lost, err
}

// Recover makes the stopped node in dir a cluster of its own, with every entry
// that it holds, committed or not.
//
// The cluster gets a new ID, so that the old members cannot disturb it if they
// return. Raft's RecoverCluster would need the whole state in memory; appending
// the new membership to the log does the same once the node starts.
func Recover(dir string, logger *slog.Logger) error {
	_, err := recoverOn(vfs.OS, dir, uncut, logger)
	return err
}

// RecoverBefore is Recover without the entries from before on, none of which is applied. It
// returns the file that keeps them, unless it only finished a call that was interrupted.
func RecoverBefore(dir string, before uint64, logger *slog.Logger) (keptIn string, err error) {
	return recoverOn(vfs.OS, dir, before, logger)
}

func recoverOn(files vfs.FS, dir string, before uint64, logger *slog.Logger) (keptIn string, err error) {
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
	defer func() { err = errors.Join(err, st.Close()) }()
	d, err := describe(st, nil)
	if err != nil {
		return "", err
	}
	_, self, err := planRecovery(st, d, before, nil)
	if err != nil {
		return "", err
	}
	identity := st.Identity()
	if before != uncut && before != identity.Cutting {
		keptIn, err = st.KeepTail(before)
		if err != nil {
			return "", err
		}
		// Until the new entries are in, a start would issue the lost entries' tokens again.
		identity.Cutting = before
	}
	identity.Cluster, identity.Founders, identity.Joined = store.RandomID(), nil, true
	// Its data is the new cluster's by decree, and the old one may have agreed beyond its log.
	identity.Contested, identity.Settled, identity.Copied = 0, 0, 0
	if err := st.SetIdentity(identity); err != nil {
		return "", err
	}
	if before != uncut {
		if err := st.CutBefore(before); err != nil {
			return "", err
		}
	}
	if err := appendRecovery(st, d, self); err != nil {
		return "", err
	}
	identity.Cutting = 0
	return keptIn, st.SetIdentity(identity)
}

// planRecovery returns what is kept of the directory d, and the one member of the new cluster.
func planRecovery(st *store.Store, d Directory, before uint64, read func(io.Reader, int64) error) (kept history, self raft.Server, err error) {
	switch {
	case d.Identity.Cutting != 0 && before > d.Identity.Cutting:
		return kept, self, d.Identity.CheckCut()
	case before != uncut && before > d.LastIndex && before != d.Identity.Cutting:
		return kept, self, fmt.Errorf("there is no entry %d: the log ends at %d", before, d.LastIndex)
	}
	kept, err = readHistory(st, before, read)
	if err != nil {
		return kept, self, err
	}
	i := roster.Index(kept.members.Servers, d.ServerID)
	switch {
	case before != uncut && !kept.opened: // the first leader's entry would reset the count of tokens
		err = fmt.Errorf("the cluster had not begun before entry %d: start a new one with empty data directories", before)
	case before != uncut && i < 0:
		err = fmt.Errorf("this node was no member before entry %d: recover from another", before)
	case i < 0:
		err = errors.New("this node is no member of a cluster: recover from another")
	case d.Identity.Diverged != 0:
		err = errors.New("this node's data was found to differ from the majority's: recover from another, or restore a backup")
	case d.Identity.SetBack:
		err = errors.New("this node's data directory was set back to an older copy: recover from another, or restore a backup")
	default:
		self = raft.Server{ID: kept.members.Servers[i].ID, Address: kept.members.Servers[i].Address}
	}
	return kept, self, err
}

func appendRecovery(st *store.Store, d Directory, self raft.Server) error {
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
