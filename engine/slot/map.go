package slot

import (
	"encoding/binary"
	"errors"
	"slices"
)

// maxGroup bounds the numbers of groups in an encoded map.
const maxGroup = 1024

var errMalformed = errors.New("malformed slot map")

// Range is the slots from First to Last, both included.
type Range struct {
	First int `json:"first"`
	Last  int `json:"last"`
}

// Len returns the number of slots in r.
func (r Range) Len() int { return r.Last - r.First + 1 }

// Map says which group owns each slot. Shards are the groups from 1 on. Group 0 owns
// slots only in a cluster that has no shards.
type Map struct {
	// Each run of slots with one owner ends before the same position in ends.
	ends, owners []int
}

// Even divides the slots among so many shards, in ranges of nearly equal length.
// With none, group 0 owns them all.
func Even(shards int) *Map {
	if shards == 0 {
		return &Map{ends: []int{Count}, owners: []int{0}}
	}
	m := new(Map)
	for shard := 1; shard <= shards; shard++ {
		m.ends, m.owners = append(m.ends, shard*Count/shards), append(m.owners, shard)
	}
	return m
}

// Owner returns the group that owns a slot.
func (m *Map) Owner(slot int) int {
	run, _ := slices.BinarySearch(m.ends, slot+1)
	return m.owners[run]
}

// Ranges returns a group's slots, in order.
func (m *Map) Ranges(group int) (ranges []Range) {
	first := 0
	for run, end := range m.ends {
		if m.owners[run] == group {
			ranges = append(ranges, Range{first, end - 1})
		}
		first = end
	}
	return ranges
}

// CountOf returns how many slots a group owns.
func (m *Map) CountOf(group int) (slots int) {
	for _, r := range m.Ranges(group) {
		slots += r.Len()
	}
	return slots
}

// Shards returns the highest group that owns a slot.
func (m *Map) Shards() int { return slices.Max(m.owners) }

// Encode returns the map as pairs of varints: where a run of slots ends, and its owner.
func (m *Map) Encode() (b []byte) {
	for run, end := range m.ends {
		b = binary.AppendUvarint(binary.AppendUvarint(b, uint64(end)), uint64(m.owners[run]))
	}
	return b
}

// Decode reads what Encode wrote.
func Decode(b []byte) (*Map, error) {
	m, covered := new(Map), uint64(0)
	for len(b) > 0 {
		end, n := binary.Uvarint(b)
		if n <= 0 || end <= covered || end > Count {
			return nil, errMalformed
		}
		owner, k := binary.Uvarint(b[n:])
		if k <= 0 || owner > maxGroup {
			return nil, errMalformed
		}
		m.ends, m.owners = append(m.ends, int(end)), append(m.owners, int(owner))
		b, covered = b[n+k:], end
	}
	if covered != Count {
		return nil, errMalformed
	}
	return m, nil
}
