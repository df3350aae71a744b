// Package seglog keeps Raft's log in segment files, with one sync per append.
//
// A segment is only ever appended to. Its name says where the log starts and with
// which entry the segment does, and it overrides older segments from that entry
// on. So to cut either end off the log is to create one empty file, which a crash
// cannot leave half done; the files that this makes useless go afterwards.
//
// Get and WriteData may be called at any time. The other methods are for one goroutine at a time,
// apart from Sweep. The package starts no goroutine, and calls nothing of the node's under its
// mutexes, so they come last in the lock order.
package seglog

import (
	"cmp"
	"crypto/rand"
	"encoding/binary"
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"sync"

	"github.com/hashicorp/raft"

	"github.com/redoubt-kv/redoubt/raftnode/internal/vfs"
)

// defaultSegmentBytes is the size beyond which an append starts a new segment.
const defaultSegmentBytes = 16 << 20

// Damage is stored data that is not what was written, and that no crash explains.
type Damage struct {
	Path  string
	Cause error
}

func (d *Damage) Error() string { return fmt.Sprintf("%s: %v", d.Path, d.Cause) }
func (d *Damage) Unwrap() error { return d.Cause }

// Log is an open folder of segments. After a failed write it must not be written again.
type Log struct {
	fs           vfs.FS
	dir          string
	segmentBytes int64
	tail         *writer // nil until this run has started a segment

	mu       sync.Mutex
	segments []*segment // oldest first
	useless  []string   // paths

	window window
}

// Open reads and verifies the log in dir. It changes no file. visit is shown each entry in
// order, perhaps after some that were cut off the start, and must not keep it.
func Open(fs vfs.FS, dir string, visit func(*raft.Log)) (*Log, error) {
	names, err := fs.List(dir)
	if err != nil {
		return nil, err
	}
	var found []*segment
	for _, name := range names {
		if s, ok := parseName(dir, name); ok {
			found = append(found, s)
		}
	}
	slices.SortFunc(found, func(a, b *segment) int { return cmp.Compare(a.number, b.number) })
	l := &Log{fs: fs, dir: dir, segmentBytes: defaultSegmentBytes}
	for _, s := range found {
		l.adopt(s)
	}
	if len(l.segments) == 0 {
		return l, nil
	}
	if oldest, newest := l.segments[0], l.newest(); oldest.first > newest.start {
		return nil, &Damage{dir, fmt.Errorf("the segment with entry %d is missing", newest.start)}
	}
	for i, s := range l.segments {
		var next *segment
		if i+1 < len(l.segments) {
			next = l.segments[i+1]
		}
		if err := s.load(fs, next, visit); err != nil {
			return nil, err
		}
	}
	return l, nil
}

func (l *Log) newest() *segment { return l.segments[len(l.segments)-1] }

// adopt makes s the newest segment.
func (l *Log) adopt(s *segment) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for len(l.segments) > 0 && l.newest().first >= s.first {
		l.useless, l.segments = append(l.useless, l.newest().path), l.segments[:len(l.segments)-1]
	}
	l.segments = append(l.segments, s)
	for len(l.segments) > 1 && l.segments[1].first <= s.start {
		l.useless, l.segments = append(l.useless, l.segments[0].path), slices.Delete(l.segments, 0, 1)
	}
}

// Bounds returns the first and the last index, both 0 if the log is empty.
func (l *Log) Bounds() (first, last uint64) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if len(l.segments) == 0 || l.newest().next() == l.newest().start {
		return 0, 0
	}
	return l.newest().start, l.newest().next() - 1
}

// Settle makes durable what Open found. A process that was killed may have left
// its last append, or its last segment's name, unsynced.
func (l *Log) Settle() error {
	if len(l.segments) == 0 {
		return nil
	}
	return errors.Join(vfs.Sync(l.fs, l.newest().path), vfs.Sync(l.fs, l.dir))
}

// Get reads the entry at index.
func (l *Log) Get(index uint64, e *raft.Log) error {
	s, from, to, end := l.locate(index)
	if s == nil {
		return raft.ErrLogNotFound
	}
	return l.window.get(l.fs, s, from, to, end, index, e)
}

// locate returns the segment that holds an entry, if any, where in it the record
// lies, and where the segment ends.
func (l *Log) locate(index uint64) (s *segment, from, to, end int64) {
	l.mu.Lock()
	defer l.mu.Unlock()
	i, found := slices.BinarySearchFunc(l.segments, index, func(s *segment, index uint64) int { return cmp.Compare(s.first, index) })
	if !found {
		i--
	}
	if i < 0 || index < l.newest().start || index >= l.segments[i].next() {
		return nil, 0, 0, 0
	}
	s = l.segments[i]
	return s, s.offsets[index-s.first], s.offsets[index-s.first+1], s.end()
}

// Append adds entries that follow the last, or start an empty log, and syncs them.
func (l *Log) Append(entries []*raft.Log) (err error) {
	switch first, _ := l.Bounds(); {
	case first == 0:
		err = l.roll(entries[0].Index, entries[0].Index)
	case l.tail == nil || l.newest().end() >= l.segmentBytes:
		// What a crash left at the end of the last run's segment stays behind in it.
		err = l.roll(first, entries[0].Index)
	}
	if err != nil {
		return err
	}
	ends, err := l.tail.append(entries)
	if err != nil {
		return err
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	l.newest().offsets = append(l.newest().offsets, ends...)
	return nil
}

// Keep cuts the log down to the entries from first to last, or to none if both are
// 0. Sweep frees the space.
func (l *Log) Keep(first, last uint64) error {
	if first == 0 {
		return l.roll(1, 1)
	}
	return l.roll(first, last+1)
}

// roll starts a segment with the entry first, in a log that starts with start.
func (l *Log) roll(start, first uint64) error {
	var salt [4]byte
	_, _ = rand.Read(salt[:]) // documented never to fail
	s := &segment{number: 1, start: start, first: first, salt: binary.BigEndian.Uint32(salt[:]), offsets: []int64{0}}
	if len(l.segments) > 0 {
		s.number = l.newest().number + 1
	}
	s.path = filepath.Join(l.dir, s.name())
	if l.tail == nil {
		l.tail = newWriter()
	}
	if err := l.tail.create(l.fs, s); err != nil {
		return err
	}
	if err := vfs.Sync(l.fs, l.dir); err != nil {
		return err
	}
	l.adopt(s)
	return nil
}

// Sweep deletes the segments that hold nothing of the log any more. That can be
// slow, so it may run beside an Append.
func (l *Log) Sweep() (err error) {
	l.mu.Lock()
	paths := l.useless
	l.useless = nil
	l.mu.Unlock()
	for _, path := range paths {
		err = errors.Join(err, l.fs.RemoveAll(path))
	}
	return err
}

// Close releases the open file.
func (l *Log) Close() error {
	if l.tail == nil {
		return nil
	}
	return l.tail.close()
}
