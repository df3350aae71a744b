package core

import (
	"bytes"
	"math"

	"github.com/zeebo/xxh3"
)

// Entry.Access holds the second of the last use, modulo 194 days, above a
// one-byte logarithmic count of uses. Keeping both lets the eviction policy
// change at any time.
const (
	// InitialFrequency is the count of a new key. It is above zero so that the
	// key has time to gather uses before it is the least frequently used.
	InitialFrequency = 5

	maxIdleSeconds = 1<<24 - 1
)

// Usage is Entry.Access, unpacked.
type Usage struct {
	IdleSeconds uint64
	Frequency   byte // as of the last use
}

// Usage returns how the entry has been used, seen from the time now.
func (e Entry) Usage(now int64) Usage {
	return Usage{uint64((uint32(now/1000) - e.Access>>8) & maxIdleSeconds), byte(e.Access)}
}

// Access is the inverse of Entry.Usage.
func (u Usage) Access(now int64) uint32 {
	return (uint32(now/1000)-uint32(min(u.IdleSeconds, maxIdleSeconds)))<<8 | uint32(u.Frequency)
}

// CountsUses reports whether the policy is one of the two that count uses.
func (s *State) CountsUses() bool { return s.memory.policy.order == byFrequency }

// usage is Entry.Usage with the frequency decayed for the time of disuse.
func (c *Ctx) usage(e Entry) Usage {
	u := e.Usage(c.Now)
	if c.CountsUses() && c.memory.decaySeconds != 0 {
		u.Frequency -= byte(min(u.IdleSeconds/c.memory.decaySeconds, uint64(u.Frequency)))
	}
	return u
}

// CurrentUsage returns the usage of the entry at key as eviction sees it. On
// the read path it adds this node's reads that are not in the log yet.
func (c *Ctx) CurrentUsage(key []byte, e Entry) Usage {
	if c.ReadOnly {
		if reads := c.Host.touches.count(c.DB, key); reads > 0 {
			e.Access = c.afterUses(key, e, reads)
		}
	}
	return c.usage(e)
}

// afterUses returns e.Access after that many uses now.
func (c *Ctx) afterUses(key []byte, e Entry, uses uint64) uint32 {
	frequency := c.usage(e).Frequency
	for c.CountsUses() && uses > 0 && frequency < math.MaxUint8 {
		// The next step takes this many uses on average; fewer take it by chance.
		// The chance is not from Rand, whose place a handler's output may move.
		step := uint64(max(frequency, InitialFrequency)-InitialFrequency)*c.memory.logFactor + 1
		if uses < step && xxh3.HashSeed(key, c.seed^mix(c.nonce+c.calls))%step >= uses {
			break
		}
		frequency, uses = frequency+1, uses-min(uses, step)
	}
	return Usage{Frequency: frequency}.Access(c.Now)
}

// use counts a command's use of the entry at key, and returns its new Access.
// A handler that finds a key and then stores it has used it once.
func (c *Ctx) use(key []byte, e Entry) uint32 {
	if c.hasUsed && bytes.Equal(key, c.lastUsed) {
		return c.afterUses(key, e, 0)
	}
	c.hasUsed, c.lastUsed = true, key
	return c.afterUses(key, e, 1)
}

// setAccess is no change to the key, as far as watches and caches go.
func (db *database) setAccess(key []byte, e Entry, access uint32) {
	if access != e.Access {
		_, slot, _ := db.keys.Upsert(key)
		slot.Access = access
	}
}

// recordUse counts a use of the entry at key, and returns its Access.
func (c *Ctx) recordUse(key []byte, e Entry) uint32 {
	if c.Op != nil && c.Op.NoTouch && c.Cmd.Name != "touch" {
		return e.Access
	}
	if !c.ReadOnly {
		access := c.use(key, e)
		c.dbs[c.DB].setAccess(key, e, access)
		return access
	}
	order := c.memory.policy.order
	if c.memory.limit != 0 && (order == byFrequency || order == byRecency && e.Usage(c.Now).IdleSeconds > 0) {
		c.Host.touches.add(c.DB, key)
	}
	return e.Access
}
