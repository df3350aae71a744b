package acl

import (
	"errors"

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
	core.Repeat(r, func() {
		u := User{ID: r.Len(), Name: r.String()}
		decodeFlags(r, &u.enabled, &u.noPassword, &u.skipSanitize)
		u.hashes = decodeStrings(r)
		core.Repeat(r, func() { u.selectors = append(u.selectors, decodeSelector(r)) })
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
		w.Byte(byte(p.access))
		w.String(p.glob)
	}
	encodeStrings(w, s.channels)
	encodeStrings(w, s.rules)
}

func decodeSelector(r *rdb.Reader) (s selector) {
	decodeFlags(r, &s.allKeys, &s.allChannels, &s.allCommands)
	core.Repeat(r, func() {
		p := keyPattern{access(r.Byte()), r.String()}
		if s.keys = append(s.keys, p); p.access == 0 || p.access > read|write {
			r.Fail(errDamaged)
		}
	})
	s.channels, s.rules = decodeStrings(r), decodeStrings(r)
	for _, rule := range s.rules {
		if rule == "" {
			r.Fail(errDamaged)
		}
	}
	return s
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
	core.Repeat(r, func() { all = append(all, r.String()) })
	return all
}
