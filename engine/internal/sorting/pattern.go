package sorting

import (
	"bytes"
	"slices"

	"github.com/redoubt-kv/redoubt/engine/internal/core"
	"github.com/redoubt-kv/redoubt/engine/internal/cost"
	"github.com/redoubt-kv/redoubt/engine/internal/hashes"
)

// Patterns multiply a request by a collection, so one command may spend only
// maxLookupBytes on them. Each use costs lookupBytes, its key and what it finds.
const (
	maxLookupBytes = 1 << 30
	lookupBytes    = 32

	lookupSteps = 4 * cost.LookupSteps // putting a key together, finding it, and noting its use

	errTooMuchWork = core.Error("ERR BY and GET patterns would look up too much data")
)

// pattern is the argument of BY or GET: "#" for the element itself, or a key
// whose first asterisk stands for the element, and optionally "->field".
type pattern struct {
	itself, namesKey      bool
	prefix, suffix, field []byte
}

func parsePattern(text []byte) pattern {
	p := pattern{itself: string(text) == "#"}
	p.prefix, p.suffix, p.namesKey = bytes.Cut(text, []byte("*"))
	if suffix, field, _ := bytes.Cut(p.suffix, []byte("->")); len(field) > 0 {
		p.suffix, p.field = suffix, field
	}
	return p
}

// resolver follows patterns, and keeps count of the work.
type resolver struct {
	c     *core.Ctx
	spent int64
	key   core.Room // for the longest that it has put together
}

// afford refuses at once what the patterns' own text would overspend.
func (r *resolver) afford(patterns []pattern, elems int) error {
	var each int64
	for _, p := range patterns {
		each += lookupBytes
		if p.namesKey {
			each += int64(len(p.prefix) + len(p.suffix) + len(p.field))
		}
	}
	if elems > 0 && each > (maxLookupBytes-r.spent)/int64(elems) {
		return errTooMuchWork
	}
	return nil
}

// resolve returns what p names for elem. A key of the wrong type is not found.
func (r *resolver) resolve(p *pattern, elem []byte) (value []byte, found bool, err error) {
	switch {
	case p.itself:
		value, found = elem, true
	case p.namesKey:
		keyBytes := len(p.prefix) + len(elem) + len(p.suffix)
		r.c.Visit(lookupSteps + int64((2*keyBytes+len(p.field))/cost.BytesPerStep))
		r.key.Fit(int64(keyBytes))
		key := slices.Concat(p.prefix, elem, p.suffix)
		if err := core.CheckSlot(r.c, key); err != nil {
			return nil, false, err
		}
		value, found = r.read(key, p.field)
		r.spent += int64(len(key) + len(p.field))
	}
	r.c.ChargeLevel1(lookupBytes + int64(len(value))/4)
	if r.spent += lookupBytes + int64(len(value)); r.spent > maxLookupBytes {
		return nil, false, errTooMuchWork
	}
	return value, found, nil
}

func (r *resolver) read(key, field []byte) (value []byte, found bool) {
	if field == nil {
		value, found, err := r.c.GetString(key)
		return value, found && err == nil
	}
	if h, _ := core.Get[*hashes.Hash](r.c, key); h != nil {
		return h.Probe(r.c, field)
	}
	return nil, false
}
