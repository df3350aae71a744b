package bitmaps

import (
	"encoding/binary"

	"github.com/redoubt-kv/redoubt/engine/internal/argv"
	"github.com/redoubt-kv/redoubt/engine/internal/core"
	"github.com/redoubt-kv/redoubt/engine/internal/keyspace"
	"github.com/redoubt-kv/redoubt/engine/internal/keyword"
)

// operator is a bitwise function as two masks: (a&b)&both ^ (a^b)&either.
// One loop then serves all operators, without a branch or a call per word.
type operator struct{ both, either uint64 }

func (op operator) apply(a, b uint64) uint64 { return a&b&op.both ^ (a^b)&op.either }

// fold combines src into the start of dst, as far as both reach.
func (op operator) fold(dst, src []byte) {
	for ; len(dst) >= 8 && len(src) >= 8; dst, src = dst[8:], src[8:] {
		binary.LittleEndian.PutUint64(dst, op.apply(binary.LittleEndian.Uint64(dst), binary.LittleEndian.Uint64(src)))
	}
	for i := range min(len(dst), len(src)) {
		dst[i] = byte(op.apply(uint64(dst[i]), uint64(src[i])))
	}
}

func bitOp(c *core.Ctx, args [][]byte) error {
	const all = ^uint64(0)
	name, dest, keys := keyword.Lower(args[1]), args[2], args[3:]
	var op operator
	switch name {
	case "and":
		op = operator{both: all}
	case "or":
		op = operator{both: all, either: all}
	case "xor", "not":
		op = operator{either: all}
	default:
		return core.ErrSyntax
	}
	if name == "not" && len(keys) != 1 {
		return core.Errorf("BITOP NOT must be called with a single source key.")
	}
	c.VisitLookups(len(keys))
	c.Borrow(int64(len(keys)) * sourceBytes)
	sources, shortest, longest, err := readSources(c, keys)
	if err != nil {
		return err
	}
	c.Out.Int(int64(longest))
	if longest == 0 {
		c.Remove(dest)
		return nil
	}

	for _, src := range sources {
		c.VisitBytes(len(src.bytes))
	}
	c.VisitAllocation(longest)
	// This also lets the destination expire first, if it is due.
	c.ReserveReplacement(keyspace.KeyBytes(dest)+core.BufferBytes(longest), c.SizeAt(dest))

	// AND and NOT start from ones, and give zeros past the shortest source.
	result := make([]byte, longest)
	live := result
	if name == "and" || name == "not" {
		live = result[:shortest]
		fillOnes(live)
	}
	for _, src := range sources {
		if name != "xor" || src.mentions%2 == 1 {
			op.fold(live, src.bytes)
		}
	}
	c.Create(dest, &core.Buffer{Bytes: result})
	c.Notify(dest, core.EventString, "set")
	return nil
}

// sourceBytes is what readSources may hold for a key.
const sourceBytes = 128

type source struct {
	bytes    []byte
	mentions int
}

// readSources returns each key's string once, so that naming a large one many
// times does not multiply the work.
func readSources(c *core.Ctx, keys [][]byte) (sources []source, shortest, longest int, err error) {
	places := map[string]int{}
	shortest = argv.MaxStringBytes
	for _, key := range keys {
		s, _, err := c.ReadString(key)
		if err != nil {
			return nil, 0, 0, err
		}
		shortest, longest = min(shortest, len(s)), max(longest, len(s))
		if i, seen := places[string(key)]; seen {
			sources[i].mentions++
		} else if len(s) > 0 {
			places[string(key)] = len(sources)
			sources = append(sources, source{s, 1})
		}
	}
	return sources, shortest, longest, nil
}

func fillOnes(s []byte) {
	for n := copy(s, "\xff"); n < len(s); n *= 2 {
		copy(s[n:], s[:n])
	}
}
