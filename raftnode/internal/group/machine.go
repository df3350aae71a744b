package group

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"log/slog"

	"github.com/hashicorp/raft"

	"github.com/redoubt-kv/redoubt/fsm"
	"github.com/redoubt-kv/redoubt/raftnode/internal/host"
	"github.com/redoubt-kv/redoubt/raftnode/internal/store"
)

// machine presents the FSM to Raft. As a BatchingFSM it is also given membership
// changes, so after a leader's first entry it sees every index.
type machine struct {
	fsm        *fsm.FSM
	store      *store.Group
	identity   *host.Identity
	leadership *leadership
	snapshots  *Snapshotter
	// abort stops the host, and ends the calling goroutine.
	abort  func(error)
	dir    string
	meters *Meters
	logger *slog.Logger

	// overtaken says that a snapshot from the leader has emptied the log of entries that
	// were still queued. Its Restore is queued behind them.
	overtaken bool
}

func (m *machine) Apply(entry *raft.Log) any { return m.ApplyBatch([]*raft.Log{entry})[0] }

func (m *machine) ApplyBatch(entries []*raft.Log) []any {
	for _, entry := range entries {
		m.store.Replay.Applying(entry.Index)
		data := m.fetch(entry)
		if m.overtaken {
			break
		}
		if err := m.fsm.Apply(entry.Index, data); err != nil {
			m.abort(fmt.Errorf("cannot apply %w", err))
		}
		if err := m.identity.RecordLevel(m.fsm.Level()); err != nil {
			m.abort(err)
		}
		m.snapshots.noteGrowth(len(data))
	}
	if err := m.identity.CheckEpoch(m.fsm.OtherEpoch()); err != nil {
		m.abort(err)
	}
	if t := m.leadership.leading(); t != nil {
		t.Replica.Transport.Announce(t.Number, entries[len(entries)-1].Index)
	}
	return make([]any, len(entries))
}

// fetch returns a command's data, which Raft was not given, and nil for any other entry.
func (m *machine) fetch(entry *raft.Log) []byte {
	if entry.Type != raft.LogCommand {
		return nil
	}
	data, err := m.store.Log.Data(entry)
	if errors.Is(err, raft.ErrLogNotFound) && entry.Index <= m.store.SnapshotIndex() {
		m.overtaken = true
	} else if err != nil {
		m.abort(fmt.Errorf("cannot apply log entry %d: %w", entry.Index, err))
	}
	return data
}

func (m *machine) Snapshot() (raft.FSMSnapshot, error) {
	m.snapshots.resetGrowth()
	return frozen{m.fsm.Freeze(), m.fsm.Changes(), m.snapshots}, nil
}

func (m *machine) Restore(source io.ReadCloser) error {
	if err := m.fsm.Restore(source); err != nil {
		m.abort(fmt.Errorf("cannot load the snapshot at index %d in %s: %w", m.store.SnapshotIndex(), m.dir, err))
	}
	if err := cmp.Or(m.identity.CheckEpoch(m.fsm.OtherEpoch()), m.identity.RecordLevel(m.fsm.Level())); err != nil {
		m.abort(err)
	}
	m.overtaken = false
	m.snapshots.resetGrowth()
	m.meters.SnapshotsLoaded.Add(1)
	m.snapshots.savedChanges.Store(m.fsm.Changes())
	m.logger.Info("loaded a snapshot", "index", m.fsm.Applied())
	return nil
}

// frozen is the state as Raft saves it, beside the entries that are applied meanwhile.
type frozen struct {
	view      *fsm.View
	changes   int64
	snapshots *Snapshotter
}

func (f frozen) Persist(sink raft.SnapshotSink) error {
	err := f.view.Write(sink)
	if err == nil {
		err = sink.Close() // it may yet find no room
	}
	if err == nil {
		f.snapshots.savedChanges.Store(f.changes)
	}
	return err
}

func (frozen) Release() {}
