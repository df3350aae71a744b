package host

import (
	"fmt"
	"log/slog"

	"github.com/redoubt-kv/redoubt/fsm"
	"github.com/redoubt-kv/redoubt/raftnode/internal/store"
	"github.com/redoubt-kv/redoubt/raftnode/internal/waitlock"
)

// Identity keeps node.json: who the node is, its cluster, and the cluster's feature level.
//
// The level is stored as the directory's format. So the node knows it before it has
// replayed its log, and an older release refuses the directory.
type Identity struct {
	store   *store.Store
	dir     string
	ceiling levelCeiling
	logger  *slog.Logger
	fail    func(error)

	mu waitlock.Mutex // orders changes
}

// Load returns the identity as it is stored.
func (i *Identity) Load() store.Identity { return i.store.Identity() }

// Update stores a change. If that fails it stops the host, and may end the calling goroutine.
func (i *Identity) Update(change func(*store.Identity)) {
	i.mu.Lock()
	defer i.mu.Unlock()
	identity := i.store.Identity()
	change(&identity)
	if err := i.store.SetIdentity(identity); err != nil {
		i.fail(fmt.Errorf("storing the node's identity: %w", err))
	}
}

// Level returns the highest feature level that the cluster is known to have reached.
func (i *Identity) Level() uint64 { return i.store.Level() }

// MaxLevel returns the highest feature level that the node may run.
func (i *Identity) MaxLevel() uint64 { return i.ceiling.level() }

// CheckLevel returns an error if the node may not run level.
func (i *Identity) CheckLevel(level uint64) error { return i.ceiling.check(level) }

// RecordLevel stores the level of a replica if that has risen, and returns an error if the node must stop.
func (i *Identity) RecordLevel(level uint64) error {
	if level <= i.Level() {
		return nil
	}
	i.Update(func(id *store.Identity) { id.Format = max(id.Format, int(level)) })
	i.logger.Info("the feature level has risen: older releases can no longer run this node", "level", level)
	return i.CheckLevel(level)
}

// levelCeiling is Config.MaxFeatureLevel. 0 leaves the limit to the release.
type levelCeiling uint64

func (c levelCeiling) level() uint64 {
	if c == 0 {
		return fsm.NewestLevel()
	}
	return min(uint64(c), fsm.NewestLevel())
}

func (c levelCeiling) check(level uint64) error {
	if level > c.level() {
		return c.tooOld(fmt.Sprint("the cluster is at feature level ", level))
	}
	return nil
}

// tooOld returns why the node cannot be in a cluster that has outgrown it, as evidence shows.
func (c levelCeiling) tooOld(evidence string) error {
	if c.level() < fsm.NewestLevel() {
		return fmt.Errorf("%s. A feature level never falls: start this node without --max-feature-level %d", evidence, c.level())
	}
	return fmt.Errorf("%s. Upgrade this node", evidence)
}

// Findings is the part of the identity that holds what one group's digests have shown.
type Findings struct {
	host  *Host
	group int
}

// Findings returns those of a group.
func (h *Host) Findings(group int) Findings { return Findings{h, group} }

// Load returns them as they are stored.
func (f Findings) Load() store.Findings { return f.host.Identity.Load().FindingsOf(f.group) }

// Fits reports whether the disk has room for Update, whose failure stops the host.
func (f Findings) Fits() bool { return f.host.store.FitsIdentity() }

// Update stores a change, and returns the host's Err.
func (f Findings) Update(change func(*store.Findings)) error {
	f.host.Identity.Update(func(id *store.Identity) {
		findings := id.FindingsOf(f.group)
		change(&findings)
		*id = id.WithFindings(f.group, findings)
	})
	return f.host.Err()
}
