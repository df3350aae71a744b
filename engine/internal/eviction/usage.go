package eviction

import (
	"math"

	"github.com/zeebo/xxh3"
)

const (
	// InitialFrequency is the count of a new key. It is above zero so that the
	// key has time to gather uses before it is the least frequently used.
	InitialFrequency = 5

	maxIdleSeconds = 1<<24 - 1
)

// Usage is how recently and how often a key was used.
//
// An entry stores it packed, as its Access: the second of the last use, modulo 194 days, above
// a one-byte logarithmic count of uses. Keeping both lets the policy change at any time.
type Usage struct {
	IdleSeconds uint64
	Frequency   byte // as of the last use
}

// Unpack returns what an entry's Access says at the time now, in Unix milliseconds.
func Unpack(access uint32, now int64) Usage {
	return Usage{uint64((uint32(now/1000) - access>>8) & maxIdleSeconds), byte(access)}
}

// Pack is the inverse of Unpack.
func (u Usage) Pack(now int64) uint32 {
	return (uint32(now/1000)-uint32(min(u.IdleSeconds, maxIdleSeconds)))<<8 | uint32(u.Frequency)
}

// Decayed is Unpack with the frequency lowered for the time of disuse.
func (r *Rules) Decayed(access uint32, now int64) Usage {
	u := Unpack(access, now)
	if r.Policy.IsLFU() && r.DecaySeconds != 0 {
		u.Frequency -= byte(min(u.IdleSeconds/r.DecaySeconds, uint64(u.Frequency)))
	}
	return u
}

// AfterUses returns the Access of key after that many uses now. Whether they raise
// the count can be a matter of chance, which key and seed decide.
func (r *Rules) AfterUses(key []byte, access uint32, uses uint64, now int64, seed uint64) uint32 {
	frequency := r.Decayed(access, now).Frequency
	for r.Policy.IsLFU() && uses > 0 && frequency < math.MaxUint8 {
		// The next step takes this many uses on average; fewer take it by chance.
		step := uint64(max(frequency, InitialFrequency)-InitialFrequency)*r.LogFactor + 1
		if uses < step && xxh3.HashSeed(key, seed)%step >= uses {
			break
		}
		frequency, uses = frequency+1, uses-min(uses, step)
	}
	return Usage{Frequency: frequency}.Pack(now)
}
