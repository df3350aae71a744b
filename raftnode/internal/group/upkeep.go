package group

import (
	"cmp"
	"log/slog"
	"slices"
	"time"

	"github.com/redoubt-kv/redoubt/fsm"
	"github.com/redoubt-kv/redoubt/raftnode/internal/audit"
	"github.com/redoubt-kv/redoubt/raftnode/internal/host"
	"github.com/redoubt-kv/redoubt/raftnode/internal/membership"
	"github.com/redoubt-kv/redoubt/raftnode/internal/survey"
	"github.com/redoubt-kv/redoubt/raftnode/internal/timing"
)

const (
	// minTickMillis lets keys that expire close together share a log entry.
	minTickMillis = 50
	// maxTickWait makes a long wait notice that the clock was set.
	maxTickWait = time.Second
)

// tick advances the log's clock past each deadline, when no write does, until the term
// ends. With no deadline due it writes nothing. Leases stand still while checkReserve
// refuses writes or a barrier holds the shard, since their renewals do not get through then.
func tick(t *term, checkReserve func() error) {
	var last int64
	ctx, timer := t.Context(), time.NewTimer(maxTickWait)
	defer timer.Stop()
	for ctx.Err() == nil {
		data, due := t.fsm.Deadlines()
		entry, leases := fsm.Tick, t.fsm.NextLeaseTick()
		held := whileHeld(t.fsm)
		if leases != 0 && held == nil && checkReserve() == nil {
			entry, data = fsm.LeaseTick, min(cmp.Or(data, leases), leases)
		}
		if data != 0 {
			if data >= t.fsm.Clock() { // else a backlog, which is worked off at once
				data = max(data, last+minTickMillis)
			}
			if due == 0 || data < due {
				due = data
			}
		}
		now := t.clock.Now()
		if due != 0 && due < max(now, t.fsm.Clock()) {
			last = now
			if _, err := t.propose(entry()); err != nil {
				timing.Pause(ctx, timing.RetryPause)
			}
			continue
		}
		timer.Stop()
		if due != 0 {
			timer.Reset(time.Duration(1+min(due-now, maxTickWait.Milliseconds())) * time.Millisecond)
		} else if leases != 0 {
			timer.Reset(maxTickWait)
		}
		select {
		case <-timer.C:
		case <-t.fsm.Rescheduled():
		case <-held:
		case <-ctx.Done():
		}
	}
}

// whileHeld returns nil unless the replica is in a barrier, and else a channel that is closed
// once that may have ended.
func whileHeld(f *fsm.FSM) <-chan struct{} {
	for f.Unfinished().Barrier.ID != 0 {
		advanced := f.Advanced()
		if f.Unfinished().Barrier.ID != 0 { // else it ended before the channel was taken
			return advanced
		}
	}
	return nil
}

// upkeep proposes the entries that the members' reports call for. It has a goroutine of
// its own, since it may wait long for a commit, and the surveys must go on meanwhile.
// Whatever fails is tried again at the next pulse.
type upkeep struct {
	term           *term
	identity       *host.Identity
	admin          *membership.Admin
	audit          *audit.Audit
	decidesLevel   bool
	memoryLimit    int64 // this node's
	digestInterval time.Duration
	timeouts       timing.Timeouts
	logger         *slog.Logger

	proposedCheck time.Time // when the latest check point was
}

func (u *upkeep) run() {
	for timing.Pause(u.term.Context(), u.term.clock.UntilPulse()) {
		u.finishUpgrade()
		u.admin.FollowControl(u.term.latestReports())
		u.shareMemoryLimit()
		u.proposeCheckPoint()
	}
}

// finishUpgrade raises the feature level as far as all members can go. It asks them once
// more while none can join, since a node may have been set back to an older release.
// A group that does not decide the level follows the cluster's.
func (u *upkeep) finishUpgrade() {
	t := u.term
	if !u.decidesLevel {
		if level := u.identity.Level(); level > t.fsm.Level() {
			_, _ = t.Commit(fsm.Raise(level))
		}
		return
	}
	if u.commonLevel(t.latestReports()) <= t.fsm.Level() {
		return
	}
	u.admin.Exclusively(func() {
		asked := time.Now()
		level := u.commonLevel(t.survey(nil))
		if level > t.fsm.Level() && time.Since(asked) < u.timeouts.PeerSilence() { // else this process was paused
			_, _ = t.Commit(fsm.Raise(level))
		}
	})
}

// commonLevel returns the highest level that every member has reported it may run, or 0.
// One that is stopping may come back as another release. While data differs, the new
// release may be the cause, so the way back stays open.
func (u *upkeep) commonLevel(reports survey.Reports) uint64 {
	levels := []uint64{u.identity.MaxLevel()}
	for _, s := range u.term.Replica.Members() {
		r := reports[string(s.ID)]
		if r.Leaving || r.Differs() {
			return 0
		}
		levels = append(levels, r.MaxFeatureLevel)
	}
	return slices.Min(levels)
}

// shareMemoryLimit proposes the smallest member's memory limit, if the log has another.
// Every member holds all the data and runs every command, so the limits on both follow
// from that. It is raised only when all have reported: a silent one may be the smallest.
func (u *upkeep) shareMemoryLimit() {
	t := u.term
	reports, inForce := t.latestReports(), t.fsm.NodeLimit()
	smallest := u.memoryLimit
	for _, s := range t.Replica.Members() {
		limit := inForce
		if r, ok := reports[string(s.ID)]; ok {
			limit = r.MemoryLimit
		}
		if limit != 0 {
			smallest = min(cmp.Or(smallest, limit), limit)
		}
	}
	if smallest == inForce {
		return
	}
	if _, err := t.propose(fsm.LimitMemory(smallest)); err == nil { // it fails below feature level 2
		u.logger.Info("the limits on data and commands now follow the smallest member's memory", "memory_limit", smallest)
	}
}

// proposeCheckPoint adds one to the log if that has grown since the last, or if a member
// has loaded its state since then, and so has no digest to compare.
func (u *upkeep) proposeCheckPoint() {
	t := u.term
	latest := t.fsm.LatestCheckPoint()
	missed := latest.Index == 0
	for _, r := range t.latestReports() {
		missed = missed || r.CheckPoint < latest.Index && latest.Index <= r.AppliedIndex
	}
	entry := fsm.CheckHere()
	if t.checkFormat(entry) != nil {
		// At level 1 any entry that comes late enough is one, and the first release reports none.
		entry, missed = fsm.Tick(), false
	}
	waited := min(time.Since(latest.Applied), time.Since(u.proposedCheck))
	due := missed && waited >= u.digestInterval || t.fsm.Applied() > latest.Index && waited >= u.audit.CheckInterval()
	if !due || t.disk.CheckProposal(len(entry)) != nil {
		return
	}
	if _, err := t.propose(entry); err == nil {
		u.proposedCheck = time.Now()
	}
}
