package raftnode

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/redoubt-kv/redoubt/fsm"
	"github.com/redoubt-kv/redoubt/raftnode/internal/store"
)

// A cluster has one feature level, which an entry raises once every member can run the
// new one. Each node also keeps the level as its data directory's format. So it knows the
// level before it has replayed its log, and an older release refuses the directory.

var errFormat = errors.New("its log format is above the cluster's feature level: finish upgrading the cluster")

// FeatureLevel returns the highest feature level that this node knows its cluster to
// have reached. Its own replica may not be there yet.
func (n *Node) FeatureLevel() uint64 { return n.store.Level() }

// maxLevel returns the highest feature level that the node may run.
func (c *Config) maxLevel() uint64 {
	if c.MaxFeatureLevel == 0 {
		return fsm.NewestLevel()
	}
	return min(c.MaxFeatureLevel, fsm.NewestLevel())
}

// tooOld returns why the node cannot be in a cluster that has outgrown it, as evidence shows.
func (c *Config) tooOld(evidence string) error {
	if c.maxLevel() < fsm.NewestLevel() {
		return fmt.Errorf("%s. A feature level never falls: start this node without --max-feature-level %d", evidence, c.maxLevel())
	}
	return fmt.Errorf("%s. Upgrade this node", evidence)
}

// checkLevel returns an error if the node may not run level.
func (c *Config) checkLevel(level uint64) error {
	if level > c.maxLevel() {
		return c.tooOld(fmt.Sprint("the cluster is at feature level ", level))
	}
	return nil
}

// recordLevel stores the level of the replica if that has risen, and returns an error if the node must stop.
func (n *Node) recordLevel() error {
	level := n.fsm.Level()
	if level <= n.FeatureLevel() {
		return nil
	}
	n.updateIdentity(func(id *store.Identity) { id.Format = max(id.Format, int(level)) })
	n.logger.Info("the feature level has risen: older releases can no longer run this node", "level", level)
	return n.config.checkLevel(level)
}

// checkFormat keeps an entry that would stop a member out of the log.
func (t *term) checkFormat(p fsm.Proposal) error {
	if p.Format() > t.fsm.Level() {
		return errFormat
	}
	return nil
}

// raiseToFounded puts the level that the founders agreed on into a new cluster's log,
// before any command.
func (t *term) raiseToFounded() error {
	if level := t.FeatureLevel(); level > t.fsm.Level() {
		return t.resolve(t.ctx, t.raft.Apply(fsm.Raise(level).Stamp(0), 0))
	}
	return nil
}

// finishUpgrade raises the level as far as all members can go. It asks them once more
// while none can join, since a node may have been set back to an older release.
func (t *term) finishUpgrade() {
	if t.commonLevel(*t.reports.Load()) <= t.fsm.Level() {
		return
	}
	t.membersMu.Lock()
	defer t.membersMu.Unlock()
	asked := time.Now()
	level := t.commonLevel(t.survey(nil))
	if level > t.fsm.Level() && time.Since(asked) < t.config.peerSilence() { // else this process was paused
		_, _ = t.commitEntry(fsm.Raise(level)) // tried again at the next look
	}
}

// commonLevel returns the highest level that every member has reported it may run, or 0.
// One that is stopping may come back as another release. While data differs, the new
// release may be the cause, so the way back stays open.
func (t *term) commonLevel(reports map[string]report) uint64 {
	levels := []uint64{t.config.maxLevel()}
	for _, s := range t.members() {
		r := reports[string(s.ID)]
		if r.Leaving || r.differs() {
			return 0
		}
		levels = append(levels, r.MaxFeatureLevel)
	}
	return slices.Min(levels)
}
