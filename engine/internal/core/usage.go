package core

import (
	"bytes"
	"slices"
	"strconv"

	"github.com/redoubt-kv/redoubt/engine/internal/eviction"
	"github.com/redoubt-kv/redoubt/engine/internal/nocopy"
	"github.com/redoubt-kv/redoubt/engine/internal/num"
)

// Usage is Entry.Access, unpacked: the IdleSeconds since the last use, and the Frequency of uses then.
type Usage eviction.Usage

// Usage returns how the entry has been used, seen from the time now.
func (e Entry) Usage(now int64) Usage { return Usage(eviction.Unpack(e.Access, now)) }

// Access is the inverse of Entry.Usage.
func (u Usage) Access(now int64) uint32 { return eviction.Usage(u).Pack(now) }

// CountsUses reports whether the eviction policy is one of the two that count uses (LFU).
func (s *State) CountsUses() bool { return s.memory.eviction.Policy.IsLFU() }

// CurrentUsage returns the usage of the entry at key as eviction sees it. On
// the read path it adds this node's reads that are not in the log yet.
func (c *Ctx) CurrentUsage(key []byte, e Entry) Usage {
	if c.ReadOnly {
		if reads := c.Host.touches.Count(c.DB, key); reads > 0 {
			e.Access = c.afterUses(key, e.Access, reads)
		}
	}
	return Usage(c.memory.eviction.Decayed(e.Access, c.Now))
}

// afterUses returns a key's Access after that many uses now. The chance that they
// count is not from Rand, whose place a handler's output may move.
func (c *Ctx) afterUses(key []byte, access uint32, uses uint64) uint32 {
	return c.memory.eviction.AfterUses(key, access, uses, c.Now, c.seed^mix(c.nonce+c.calls))
}

// use counts a command's use of key, and returns its new Access.
// A handler that finds a key and then stores it has used it once.
func (c *Ctx) use(key []byte, access uint32) uint32 {
	if c.hasUsed && bytes.Equal(key, c.lastUsed) {
		return c.afterUses(key, access, 0)
	}
	c.hasUsed, c.lastUsed = true, key
	return c.afterUses(key, access, 1)
}

// setAccess is no change to the key, as far as watches and caches go.
func (c *Ctx) setAccess(key []byte, from, to uint32) {
	if from != to {
		c.dbs[c.DB].SetAccess(key, to)
	}
}

// recordUse counts a use of the entry at key, and returns its Access. A read cannot
// write that, so it leaves the use in the node's touch log, if eviction will need it.
func (c *Ctx) recordUse(key []byte, e Entry) uint32 {
	if c.Op != nil && c.Op.NoTouch && c.Cmd.Name != "touch" {
		return e.Access
	}
	if !c.ReadOnly {
		access := c.use(key, e.Access)
		c.setAccess(key, e.Access, access)
		return access
	}
	policy := &c.memory.eviction.Policy
	if c.memory.limit != 0 && (policy.IsLFU() || policy.IsLRU() && e.Usage(c.Now).IdleSeconds > 0) {
		c.Host.touches.Add(c.DB, key)
	}
	return e.Access
}

// TakeTouches returns the reads since the last call as operations for the log,
// where they count towards LRU and LFU eviction. There are none unless such a
// policy and maxmemory are set. Any goroutine may call it at any time;
// a few times a second is enough. Losing an operation does no harm.
func (h *Host) TakeTouches() []Op {
	var ops []Op
	for db, reads := range h.touches.Take() {
		if len(reads) == 0 {
			continue
		}
		op := Op{Kind: OpTouch, DB: db, Args: make([][]byte, 0, 2*len(reads))}
		for key, n := range reads {
			op.Args = append(op.Args, nocopy.Bytes(key), strconv.AppendUint(nil, *n, 10))
		}
		ops = append(ops, op)
	}
	return ops
}

// applyTouches runs an OpTouch.
func (c *Ctx) applyTouches() {
	db, pairs := c.dbs[c.DB], c.Op.Args
	for pair := range slices.Chunk(pairs[:len(pairs)&^1], 2) {
		key := pair[0]
		reads, ok := num.ParseInt(pair[1])
		if e, found := db.Get(key); found && ok && reads > 0 {
			c.setAccess(key, e.Access, c.afterUses(key, e.Access, uint64(reads)))
		}
	}
}
