package raftnode

import (
	"errors"
	"math"

	"github.com/redoubt-kv/redoubt/fsm"
)

var errFormat = errors.New("a member cannot read this log format: finish upgrading the cluster")

// agreeOnFormat works out the newest log format that every member reads. One not
// heard from in this term is taken to read only the oldest.
func (t *term) agreeOnFormat(reports map[string]report) {
	agreed := uint64(math.MaxUint64)
	for _, s := range t.members() {
		if r, ok := reports[string(s.ID)]; ok {
			t.formats[r.ID] = r.LogFormat
		}
		agreed = min(agreed, max(t.formats[string(s.ID)], fsm.OldestFormat))
	}
	t.agreedFormat.Store(agreed)
}

// checkFormat keeps an entry that would stop a member out of the log.
func (t *term) checkFormat(p fsm.Proposal) error {
	if p.Format() > max(t.agreedFormat.Load(), fsm.OldestFormat) {
		return errFormat
	}
	return nil
}
