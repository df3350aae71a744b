package core

import (
	"slices"
	"strconv"
	"sync"

	"github.com/redoubt-kv/redoubt/engine/internal/num"
)

// What a node collects between two calls of TakeTouches. Reads of further keys
// go uncounted; the keys read most are the likeliest to have got in.
const (
	maxTouchedKeys  = 16 << 10
	maxTouchedBytes = 1 << 20
)

// touches counts the reads that could not write Entry.Access themselves.
type touches struct {
	mu          sync.Mutex
	reads       [Databases]map[string]*uint64
	keys, bytes int
}

func (t *touches) add(db int, key []byte) {
	t.mu.Lock()
	defer t.mu.Unlock()
	n := t.reads[db][string(key)]
	if n == nil {
		if t.keys == maxTouchedKeys || t.bytes+len(key) > maxTouchedBytes {
			return
		}
		if t.reads[db] == nil {
			t.reads[db] = map[string]*uint64{}
		}
		n = new(uint64)
		t.reads[db][string(key)], t.keys, t.bytes = n, t.keys+1, t.bytes+len(key)
	}
	*n++
}

func (t *touches) count(db int, key []byte) uint64 {
	t.mu.Lock()
	defer t.mu.Unlock()
	if n := t.reads[db][string(key)]; n != nil {
		return *n
	}
	return 0
}

// TakeTouches returns the reads since the last call as operations for the log,
// where they count towards LRU and LFU eviction. There are none unless such a
// policy and maxmemory are set. It may be called at any time, without a lock;
// a few times a second is enough. Losing an operation does no harm.
func (h *Host) TakeTouches() []Op {
	t := &h.touches
	t.mu.Lock()
	taken := t.reads
	t.reads, t.keys, t.bytes = [Databases]map[string]*uint64{}, 0, 0
	t.mu.Unlock()

	var ops []Op
	for db, reads := range taken {
		if len(reads) == 0 {
			continue
		}
		op := Op{Kind: OpTouch, DB: db, Args: make([][]byte, 0, 2*len(reads))}
		for key, n := range reads {
			op.Args = append(op.Args, View(key), strconv.AppendUint(nil, *n, 10))
		}
		ops = append(ops, op)
	}
	return ops
}

func (c *Ctx) applyTouches() {
	db, pairs := c.dbs[c.DB], c.Op.Args
	for pair := range slices.Chunk(pairs[:len(pairs)&^1], 2) {
		key := pair[0]
		reads, ok := num.ParseInt(pair[1])
		if e, found := db.keys.Get(key); found && ok && reads > 0 {
			db.setAccess(key, e, c.afterUses(key, e, uint64(reads)))
		}
	}
}
