package store

import (
	"errors"
	"fmt"
	"io"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/hashicorp/raft"

	"github.com/redoubt-kv/redoubt/raftnode/histogram"
	"github.com/redoubt-kv/redoubt/raftnode/internal/seglog"
	"github.com/redoubt-kv/redoubt/raftnode/internal/waitlock"
)

// backend keeps contiguous entries on disk, with checksums. [seglog.Log] describes
// the methods.
type backend interface {
	Bounds() (first, last uint64)
	Settle() error
	Get(index uint64, e *raft.Log) error
	WriteData(index, term uint64, w io.Writer) error
	Append(entries []*raft.Log) error
	Keep(first, last uint64) error
	Sweep() error
	Close() error
}

// Log is the raft.LogStore: a backend, a cache bounded by bytes, and our own rule
// for compaction.
type Log struct {
	// SyncMicros is how long appends took.
	SyncMicros histogram.Histogram
	// Postpone, if set before Raft starts, is asked whether StoreLogs may return
	// before the entries are on disk. It then has to see to a call of Sync.
	Postpone func(entries []*raft.Log) bool

	path    string
	backend backend
	mark    mark // the last index
	disk    *disk
	// flushTerm comes before each change. A node must not restart in a term older
	// than that of the leader that changed its log.
	flushTerm func() error

	removing waitlock.Mutex // taken before writing
	writing  waitlock.Mutex // taken before mu
	broken   bool           // under writing
	synced   atomic.Uint64

	mu          sync.Mutex
	first, last uint64 // both 0 when empty
	lastTerm    uint64
	slow        slowRun
	latestSync  time.Duration
	unsynced    []*raft.Log
	cache       tailCache
	outline     outline
	base        uint64 // the index of the latest snapshot
	baseTerm    uint64
	keepAfter   uint64 // compaction spares the entries after this one
}

func openLog(path, kind string, d *disk, flushTerm func() error) (*Log, error) {
	l := &Log{path: path, disk: d, flushTerm: flushTerm, cache: tailCache{limit: cacheBytes}}
	b, err := openBackend(path, kind, d, l.outline.add)
	if err != nil {
		return nil, err
	}
	l.backend = b
	if bolt, ok := b.(*boltLog); ok && !d.secondary { // the gauge allows for one log's free pages
		d.room.reusable = bolt.reusable
	}
	l.first, l.last = b.Bounds()
	l.synced.Store(l.last)
	if l.mark, err = openMark(path, "entry", l.last, d); err == nil && !d.readOnly {
		err = d.wrote(path, b.Settle())
	}
	l.lastTerm = l.termOf(l.last)
	if err != nil {
		return nil, errors.Join(err, l.close())
	}
	return l, nil
}

func openBackend(path, kind string, d *disk, visit func(*raft.Log)) (backend, error) {
	if kind == Bolt {
		return openBoltLog(path, d.readOnly, visit)
	}
	if !d.readOnly {
		if err := d.fs.MkdirAll(path); err != nil {
			return nil, err
		}
	}
	b, err := seglog.Open(d.fs, path, visit)
	if errors.As(err, new(*seglog.Damage)) {
		err = damaged(path, err)
	}
	return b, err
}

func (l *Log) close() error { return errors.Join(l.backend.Close(), l.mark.close()) }

func (l *Log) bounds() (first, last uint64) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.first, l.last
}

func (l *Log) holds(index uint64) bool {
	first, last := l.bounds()
	return first != 0 && first <= index && index <= last
}

// FirstIndex implements raft.LogStore.
func (l *Log) FirstIndex() (uint64, error) {
	first, _ := l.bounds()
	return first, nil
}

// LastIndex implements raft.LogStore.
func (l *Log) LastIndex() (uint64, error) {
	_, last := l.bounds()
	return last, nil
}

// GetLog implements raft.LogStore.
func (l *Log) GetLog(index uint64, e *raft.Log) error {
	l.mu.Lock()
	cached := l.cache.get(index, e)
	l.mu.Unlock()
	switch {
	case cached:
		return nil
	case !l.holds(index):
		return raft.ErrLogNotFound
	case l.backend.Get(index, e) == nil:
		return nil
	}
	// It may just have been removed, or even replaced. Look again while the log holds still.
	l.writing.Lock()
	defer l.writing.Unlock()
	if err := l.flush(); err != nil {
		return err
	}
	if first, last := l.backend.Bounds(); index < first || index > last {
		return raft.ErrLogNotFound
	}
	return l.read(index, e)
}

// read gets an entry that the backend holds, while the log holds still.
func (l *Log) read(index uint64, e *raft.Log) error {
	switch err := l.backend.Get(index, e); {
	case err == nil:
		return nil
	case errors.Is(err, syscall.EMFILE), errors.Is(err, syscall.ENFILE), errors.Is(err, syscall.ENOMEM):
		return l.disk.fail(fmt.Errorf("cannot read %w. The data is sound: start the node again", err))
	default:
		return l.disk.fail(damaged(l.path, err))
	}
}

// termOf returns 0 for an entry that the log does not hold.
func (l *Log) termOf(index uint64) uint64 {
	e, _, _ := l.outlined(index)
	return e.Term
}

// StoreLog implements raft.LogStore.
func (l *Log) StoreLog(e *raft.Log) error { return l.StoreLogs([]*raft.Log{e}) }

// StoreLogs implements raft.LogStore. The entries are on disk when it returns,
// unless Postpone says otherwise.
func (l *Log) StoreLogs(entries []*raft.Log) error {
	if len(entries) == 0 {
		return nil
	}
	l.mu.Lock()
	if last := l.last; last != 0 && entries[0].Index != last+1 {
		l.mu.Unlock()
		return l.disk.fail(fmt.Errorf("entry %d does not follow entry %d in %s", entries[0].Index, last, l.path))
	}
	if l.last = entries[len(entries)-1].Index; l.first == 0 {
		l.first = entries[0].Index
	}
	l.lastTerm = entries[len(entries)-1].Term
	l.disk.room.promise(storedBytes(entries))
	l.unsynced = append(l.unsynced, entries...)
	l.cache.append(entries, l.synced.Load())
	for _, e := range entries {
		l.outline.add(e)
	}
	l.mu.Unlock()
	if l.Postpone != nil && l.Postpone(entries) {
		return nil
	}
	return l.Sync(entries[len(entries)-1].Index)
}

// Synced returns the last index on disk, in the log or a snapshot.
func (l *Log) Synced() uint64 {
	l.mu.Lock()
	defer l.mu.Unlock()
	return max(l.synced.Load(), l.base)
}

// Sync returns once the entries up to index, as far as the log has them, are on disk.
func (l *Log) Sync(index uint64) error {
	if l.synced.Load() >= index {
		return nil
	}
	l.writing.Lock()
	defer l.writing.Unlock()
	if l.synced.Load() >= index {
		return nil
	}
	return l.flush()
}

// flush runs under writing.
func (l *Log) flush() error {
	l.mu.Lock()
	entries := l.unsynced
	l.unsynced = nil
	l.mu.Unlock()
	if len(entries) == 0 {
		return l.failure()
	}
	size, last := storedBytes(entries), entries[len(entries)-1].Index
	defer l.disk.room.fulfil(size)
	return l.write(size, last, func() error {
		defer l.timeAppend(time.Now(), size)
		if err := l.backend.Append(entries); err != nil {
			return err
		}
		return l.mark.raise(last)
	})
}

// storedBytes returns about how much room entries take.
func storedBytes(entries []*raft.Log) (size int) {
	const overheadBytes = 40
	for _, e := range entries {
		size += len(e.Data) + overheadBytes
	}
	return size
}

// write changes the backend so that it ends at last. It runs under writing.
func (l *Log) write(size int, last uint64, change func() error) error {
	if err := l.failure(); err != nil {
		return err
	}
	l.broken = true // first, since a failure may end this goroutine
	if err := l.flushTerm(); err != nil {
		return err
	}
	if err := l.disk.write(l.path, stallAfter+transferTime(size), change); err != nil {
		return err
	}
	l.broken = false
	l.synced.Store(last)
	return nil
}

func (l *Log) failure() error {
	if l.broken {
		return l.disk.wrote(l.path, errBroken)
	}
	return nil
}

// DeleteRange implements raft.LogStore. Raft asks to compact up to each new
// snapshot; how much of that goes is decided by KeepAfter.
func (l *Log) DeleteRange(from, to uint64) error {
	l.mu.Lock()
	if to <= l.base {
		to = min(to, l.keepAfter)
	}
	l.mu.Unlock()
	return l.remove(from, to)
}

// TrimCache lets go of the cached entries up to index.
func (l *Log) TrimCache(index uint64) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.cache.keep(min(index, l.synced.Load())+1, l.last)
}

// LimitCache makes the cache one of so many, which together hold no more than bytes, nor
// more than a single one would.
func (l *Log) LimitCache(bytes int64, caches int) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.cache.limit = int(min(bytes, cacheBytes)) / caches
}

// Expect lets go now of the cached entries that so many new bytes would displace.
func (l *Log) Expect(bytes int) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.cache.evict(l.synced.Load(), bytes)
}

// KeepAfter makes compaction spare the entries after index.
func (l *Log) KeepAfter(index uint64) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.keepAfter = index
}

// remove deletes a prefix or a suffix.
func (l *Log) remove(from, to uint64) error {
	l.removing.Lock()
	defer l.removing.Unlock()
	if err := l.cut(from, to); err != nil {
		return err
	}
	defer l.disk.room.expire()
	return l.disk.wrote(l.path, guard(l.backend.Sweep))
}

// cut is the part of remove that appends have to wait for.
func (l *Log) cut(from, to uint64) error {
	l.writing.Lock()
	defer l.writing.Unlock()
	if err := l.flush(); err != nil {
		return err
	}
	first, last := l.backend.Bounds()
	from, to = max(from, first), min(to, last)
	shortens := to == last
	switch {
	case first == 0 || from > to:
		return nil
	case from == first && to == last:
		first, last = 0, 0
	case from == first:
		first = to + 1
	default:
		last = from - 1
		term := l.termOf(last)
		l.mu.Lock()
		l.last, l.lastTerm = last, term
		l.mu.Unlock()
	}
	l.mu.Lock()
	switch {
	case len(l.unsynced) == 0:
		l.first, l.last = first, last
	case first == 0: // a compaction, and Raft has appended since the flush
		l.first = l.unsynced[0].Index
	default:
		l.first = first
	}
	l.cache.keep(l.first, l.last)
	l.outline.dropBefore(l.first)
	l.mu.Unlock()
	return l.write(0, last, func() error {
		if shortens {
			if err := l.mark.lower(last); err != nil {
				return err
			}
		}
		return l.backend.Keep(first, last)
	})
}

// rebase notes the latest snapshot. If the log does not lead up to it, the
// entries it covers are another history's, and go: this node might lead one day,
// and send them as committed.
func (l *Log) rebase(index, term uint64) error {
	agrees := l.holds(index) && l.termOf(index) == term
	l.mu.Lock()
	l.base, l.baseTerm = index, term
	l.mu.Unlock()
	if agrees || l.disk.readOnly {
		return nil
	}
	return l.remove(0, index)
}
