package store

import (
	"testing"

	"github.com/redoubt-kv/redoubt/raftnode/internal/vfs"
)

func TestTheNoteOfAReplayAcrossStarts(t *testing.T) {
	const stored, dies, stops = 9, false, true
	dir := t.TempDir()
	for i, start := range []struct {
		reaches    uint64
		graceful   bool
		unfinished bool // as the next start finds it
		died       uint64
	}{
		{5, stops, false, 0},
		{7, dies, true, 0},
		{7, dies, true, 7},
		{0, stops, true, 7},
		{5, stops, true, 0},
		{7, dies, true, 7},
		{stored + 1, dies, false, 0},
	} {
		r := openReplay(vfs.OS, dir, stored)
		for index := range start.reaches {
			r.Applying(index + 1)
		}
		if start.graceful {
			r.close()
		}
		if next := openReplay(vfs.OS, dir, stored); next.Unfinished != start.unfinished || next.Died != start.died {
			t.Errorf("start %d, %+v, left unfinished %v and entry %d", i, start, next.Unfinished, next.Died)
		}
	}
}
