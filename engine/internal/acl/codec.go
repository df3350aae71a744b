package acl

import (
	"errors"

	"github.com/redoubt-kv/redoubt/engine/internal/codec"
	"github.com/redoubt-kv/redoubt/engine/internal/core"
	"github.com/redoubt-kv/redoubt/engine/rdb"
)

var errDamaged = errors.New("malformed user")

// Freeze writes command rules by name, as command IDs differ between versions.
func (st *store) Freeze() func(*rdb.Writer) {
	us := st.users
	return func(w *rdb.Writer) {
		encodeFlags(w, us.edited)
		w.Len(us.lastID)
		w.Len(uint64(len(us.byName)))
		for _, u := range us.sorted() {
			w.Len(u.ID)
			w.String(u.Name)
			encodeFlags(w, u.enabled, u.noPassword, u.skipSanitize)
			encodeStrings(w, u.hashes)
			w.Len(uint64(len(u.selectors)))
			for _, s := range u.selectors {
				s.encode(w)
			}
		}
	}
}

func (st *store) Load(state *core.State, r *rdb.Reader) {
	us := &Users{byName: map[string]*User{}, byID: map[uint64]*User{}}
	decodeFlags(r, &us.edited)
	us.lastID = r.Len()
	codec.Repeat(r, func() {
		u := User{ID: r.Len(), Name: r.String()}
		decodeFlags(r, &u.enabled, &u.noPassword, &u.skipSanitize)
		u.hashes = decodeStrings(r)
		codec.Repeat(r, func() { u.selectors = append(u.selectors, decodeSelector(r, state.Level())) })
		if len(u.selectors) == 0 || len(u.selectors) > maxSelectors || len(us.byID) == maxUsers ||
			us.byID[u.ID] != nil || us.byName[u.Name] != nil || u.ID > us.lastID || (u.ID == DefaultID) != (u.Name == DefaultName) {
			r.Fail(errDamaged)
		}
		if r.Err() == nil {
			us.put(st.compiled(state.Table, u))
		}
	})
	if us.first == nil {
		r.Fail(errDamaged)
		return
	}
	st.users = us
}

func (s *selector) encode(w *rdb.Writer) {
	encodeFlags(w, s.allKeys, s.allChannels, s.allCommands)
	w.Len(uint64(len(s.keys)))
	for _, p := range s.keys {
		p.encode(w)
	}
	encodeStrings(w, s.channels)
	encodeStrings(w, s.rules)
}

func decodeSelector(r *rdb.Reader, level core.Level) (s selector) {
	decodeFlags(r, &s.allKeys, &s.allChannels, &s.allCommands)
	codec.Repeat(r, func() { s.keys = append(s.keys, decodeKeyPattern(r, level)) })
	s.channels, s.rules = decodeStrings(r), decodeStrings(r)
	for _, rule := range s.rules {
		if rule == "" {
			r.Fail(errDamaged)
		}
	}
	return s
}

// pathRuleBit, beside a pattern's access, says that a prefix follows its glob.
const pathRuleBit = 1 << 2

func (p keyPattern) encode(w *rdb.Writer) {
	if !p.isPathRule {
		w.Byte(byte(p.access))
		w.String(p.glob)
		return
	}
	w.Byte(byte(p.access) | pathRuleBit)
	w.String(p.glob)
	w.String(p.prefix)
}

func decodeKeyPattern(r *rdb.Reader, level core.Level) keyPattern {
	bits := r.Byte()
	p := keyPattern{access: access(bits &^ pathRuleBit), isPathRule: bits&pathRuleBit != 0, glob: r.String()}
	if p.isPathRule {
		p.prefix = r.String()
	}
	if p.access == 0 || p.access > read|write || p.isPathRule && level < core.Level2 {
		r.Fail(errDamaged)
	}
	return p
}

func encodeFlags(w *rdb.Writer, flags ...bool) {
	var bits byte
	for i, set := range flags {
		if set {
			bits |= 1 << i
		}
	}
	w.Byte(bits)
}

func decodeFlags(r *rdb.Reader, flags ...*bool) {
	bits := r.Byte()
	for i, flag := range flags {
		*flag = bits&(1<<i) != 0
	}
}

func encodeStrings(w *rdb.Writer, all []string) {
	w.Len(uint64(len(all)))
	for _, s := range all {
		w.String(s)
	}
}

func decodeStrings(r *rdb.Reader) (all []string) {
	codec.Repeat(r, func() { all = append(all, r.String()) })
	return all
}
