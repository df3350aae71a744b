package keys

import (
	"bytes"
	"math"

	"github.com/redoubt-kv/redoubt/engine/internal/argv"
	"github.com/redoubt-kv/redoubt/engine/internal/core"
	"github.com/redoubt-kv/redoubt/engine/internal/cost"
	"github.com/redoubt-kv/redoubt/engine/internal/keyspace"
	"github.com/redoubt-kv/redoubt/engine/internal/keyword"
	"github.com/redoubt-kv/redoubt/engine/internal/nocopy"
	"github.com/redoubt-kv/redoubt/engine/resp"
)

// maxExpiredPicks is how many expired keys RANDOMKEY passes over on the read
// path, where it cannot remove them, before it goes to the log.
const maxExpiredPicks = 100

// Prices in steps.
const (
	pickSteps   = 16 * cost.LookupSteps // a random key takes several tries, each through a page
	expirySteps = 3 * cost.LookupSteps
	flushSteps  = 20 // for each database
)

// inBatches passes about count keys from cursor on to pick, and those that it chose to
// settle, which may write. It returns the next cursor.
func inBatches(c *core.Ctx, cursor uint64, count int, pick func(key []byte, e core.Entry) bool, settle func(key []byte)) uint64 {
	picked := make([]string, 0, 16)
	for {
		picked = picked[:0]
		cursor = c.Keys().Scan(cursor, min(count, core.ScanBatch), func(key string, e core.Entry) {
			count--
			if pick(nocopy.Bytes(key), e) {
				picked = append(picked, key)
			}
		})
		for _, key := range picked {
			settle(nocopy.Bytes(key))
		}
		if cursor == 0 || count <= 0 {
			return cursor
		}
	}
}

func listKeys(c *core.Ctx, args [][]byte) error {
	const survivorBytes = 48 // in a slice that grows
	mark, n, meter := c.Out.Len(), 0, c.Meter()
	var survivors [][]byte // of the expiry of some of their elements; they come last
	inBatches(c, 0, math.MaxInt, func(key []byte, e core.Entry) (due bool) {
		c.Charge(cost.ScanSteps)
		if !c.Selects(args[1], key) {
			return false
		}
		if c.Due(e) {
			return true
		}
		meter.Bulk(key)
		n++
		return false
	}, func(key []byte) {
		c.Visit(expirySteps + int64(len(key))/cost.BytesPerStep)
		if _, found := c.Peek(key); found {
			c.Borrow(survivorBytes)
			survivors = append(survivors, key)
		}
	})
	for _, key := range survivors {
		meter.Bulk(key)
	}
	meter.Flush()
	c.Out.HeaderAt(mark, (*resp.Writer).Array, n+len(survivors))
	return nil
}

func scan(c *core.Ctx, args [][]byte) error {
	s, err := c.ParseCursor(args[1])
	if err != nil {
		return err
	}
	if err := s.ParseOptions(args[2:], true); err != nil {
		return err
	}
	mark, n, meter := c.Out.Len(), 0, c.Meter()
	next := inBatches(c, s.Cursor, s.Count, func(key []byte, _ core.Entry) bool { return s.Matches(key) }, func(key []byte) {
		meter.Add(cost.ScanSteps*cost.BytesPerStep + len(key)) // its page is in the cache
		e, found := c.Peek(key)
		if found && (s.Type == nil || bytes.EqualFold(s.Type, nocopy.Bytes(e.Type()))) {
			meter.Bulk(key)
			n++
		}
	})
	meter.Flush()
	c.EndScan(mark, next, n)
	return nil
}

func randomKey(c *core.Ctx, _ [][]byte) error {
	for picks := 0; c.Keys().Len() > 0; picks++ {
		if c.ReadOnly && picks == maxExpiredPicks {
			return core.ErrNeedsLog
		}
		key, _ := c.Keys().Random(c.Rand())
		c.Visit(pickSteps + int64(len(key))/cost.BytesPerStep)
		if _, found := c.Peek(nocopy.Bytes(key)); found {
			c.ReplyBulk(nocopy.Bytes(key))
			return nil
		}
	}
	c.Out.Null()
	return nil
}

func dbSize(c *core.Ctx, _ [][]byte) error {
	c.NoteExpiries()
	c.Out.Int(int64(c.Keys().Len()))
	return nil
}

func swapDB(c *core.Ctx, args [][]byte) error {
	a, err := argv.IntIn(args[1], math.MinInt32, math.MaxInt32, core.Error("ERR invalid first DB index"))
	if err != nil {
		return err
	}
	b, err := argv.IntIn(args[2], math.MinInt32, math.MaxInt32, core.Error("ERR invalid second DB index"))
	if err != nil {
		return err
	}
	if min(a, b) < 0 || max(a, b) >= keyspace.Databases {
		return argv.ErrDBRange
	}
	c.Swap(int(a), int(b))
	c.Out.OK()
	return nil
}

func flushDB(c *core.Ctx, args [][]byte) error { return flush(c, args, c.DB, c.DB+1) }

func flushAll(c *core.Ctx, args [][]byte) error { return flush(c, args, 0, keyspace.Databases) }

// flush empties the databases from first up to end. Both of its modes drop the
// keys at once and leave them to the garbage collector.
func flush(c *core.Ctx, args [][]byte, first, end int) error {
	if err := CheckFlush(args); err != nil {
		return err
	}
	c.Visit(int64(end-first) * flushSteps)
	c.FlushRange(first, end)
	c.Out.OK()
	return nil
}

// CheckFlush returns the error of a FLUSHALL or FLUSHDB with those arguments, or nil.
func CheckFlush(args [][]byte) error {
	if len(args) > 2 || len(args) == 2 && !keyword.Is(args[1], "sync") && !keyword.Is(args[1], "async") {
		return core.ErrSyntax
	}
	return nil
}
