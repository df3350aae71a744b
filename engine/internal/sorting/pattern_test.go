package sorting

import (
	"errors"
	"testing"

	"github.com/redoubt-kv/redoubt/engine/internal/core"
)

// What a lookup finds cannot be known in advance, so afford does not cover it.
func TestFoundValuesCountTowardsTheLimit(t *testing.T) {
	p, elem := parsePattern([]byte("#")), []byte("value")
	for room, want := range map[int]error{len(elem): nil, len(elem) - 1: errTooMuchWork} {
		r := resolver{c: new(core.Ctx), spent: int64(maxLookupBytes - lookupBytes - room)}
		if _, _, err := r.resolve(&p, elem); !errors.Is(err, want) {
			t.Errorf("with room for %d bytes: got %v, want %v", room, err, want)
		}
	}
}
