package core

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
