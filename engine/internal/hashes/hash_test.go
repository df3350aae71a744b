package hashes

import (
	"bytes"
	"maps"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"

	"github.com/redoubt-kv/redoubt/engine/internal/acl"
	"github.com/redoubt-kv/redoubt/engine/internal/core"
	"github.com/redoubt-kv/redoubt/engine/rdb"
)

const testSeed = 7

type cell struct {
	value    string
	deadline int64
}

// model is what a hash should hold.
type model map[string]cell

func contents(h *Hash) (order []string, cells model) {
	cells = model{}
	for field, value := range h.store().each {
		deadline, _ := h.store().deadline(field)
		order, cells[string(field)] = append(order, string(field)), cell{string(value), deadline}
	}
	return order, cells
}

func load(body, note []byte, exact bool) (*Hash, error) {
	state, r := core.NewState(core.NewTable(Family(), acl.Family()), &core.Host{}, testSeed), rdb.NewReader(bytes.NewReader(body))
	h := decode(core.Decoding{Reader: r, State: state, Type: rdb.TypeHash, Note: note, Exact: exact})
	return h.(*Hash), r.Err()
}

// verify checks h against m, also after a snapshot and after DUMP and RESTORE.
func (m model) verify(t *testing.T, h *Hash) {
	var soonest int64
	for _, c := range m {
		if c.deadline != 0 && (soonest == 0 || c.deadline < soonest) {
			soonest = c.deadline
		}
	}
	order, cells := contents(h)
	note, essential := h.Note()
	if !maps.Equal(cells, m) || h.len() != len(m) || h.NextDeadline() != soonest || essential != (soonest != 0) {
		t.Errorf("%s has %v with next deadline %d, want %v", h.Encoding(), cells, h.NextDeadline(), m)
	}
	if len(m) == 0 {
		return
	}
	var body bytes.Buffer
	w := rdb.NewWriter(&body)
	if h.Encode(w); w.Flush() != nil {
		t.Error(w.Err())
	}
	for _, exact := range []bool{true, false} {
		back, err := load(body.Bytes(), note, exact)
		backOrder, backCells := contents(back)
		if err != nil || !maps.Equal(backCells, m) {
			t.Errorf("%s came back with other contents, exact %v: %v", h.Encoding(), exact, err)
		}
		if exact && (back.Encoding() != h.Encoding() || back.Size() != h.Size() || !slices.Equal(backOrder, order)) {
			t.Errorf("%s of size %d came back as %s of size %d, or reordered", h.Encoding(), h.Size(), back.Encoding(), back.Size())
		}
	}
}

// step makes one random change to both h and m, and reports whether they agreed.
func (m model) step(r *rand.Rand, h *Hash, field string, now int64, lim limits) bool {
	old, had := m[field]
	if value, found := h.Get([]byte(field)); found != had || string(value) != old.value {
		return false
	}
	switch op := r.IntN(10); {
	case op < 5:
		m[field] = cell{strings.Repeat("1", r.IntN(150)), old.deadline}
		return h.put([]byte(field), []byte(m[field].value), lim) != had
	case op < 6:
		delete(m, field)
		return h.store().remove([]byte(field)) == had
	case op < 9 && now > 0:
		if old.deadline = min(r.Int64N(4), 1) * (now + r.Int64N(5)); had {
			m[field] = old
		}
		h.store().setDeadline([]byte(field), old.deadline)
		return true
	}
	before := len(m)
	maps.DeleteFunc(m, func(_ string, c cell) bool { return c.deadline != 0 && c.deadline < now })
	return h.removeBefore(now) == before-len(m)
}

func TestAgainstModel(t *testing.T) {
	for seed := range uint64(30) {
		t.Run("seed "+strconv.FormatUint(seed, 10), func(t *testing.T) {
			r := rand.New(rand.NewPCG(seed, 0))
			h, m, spread, lim := &Hash{}, model{}, 2<<r.IntN(9), limits{r.Int64N(150), 145 + r.Int64N(20), testSeed}
			var readers sync.WaitGroup
			defer readers.Wait()
			for i := range int64(1500) {
				if field := strconv.Itoa(r.IntN(spread)); !m.step(r, h, field, i/150, lim) {
					t.Fatalf("step %d, on %q in a %s, disagrees with the model", i, field, h.Encoding())
				}
				if i%75 == 0 {
					frozen, want := h, maps.Clone(m)
					readers.Go(func() { want.verify(t, frozen) })
					h = h.Clone().(*Hash)
				}
			}
			m.verify(t, h)
		})
	}
}

func TestDecodeRefusesMalformedHashes(t *testing.T) {
	const twoFields = "\x02\x01a\x011\x01b\x012"
	for name, c := range map[string]struct{ body, note string }{
		"empty":              {"\x00", ""},
		"missing value":      {"\x01\x01a", ""},
		"duplicate":          {"\x02\x01a\x011\x01a\x012", ""},
		"duplicate in table": {"\x02\x01a\x011\x01a\x012", "h"},
		"unknown note":       {twoFields, "?"},
		"too few deadlines":  {twoFields, "x\x01"},
		"too many deadlines": {twoFields, "x\x01\x01\x01"},
		"deadline too late":  {twoFields, "h\x01\xff\xff\xff\xff\xff\xff\xff\x7f"},
	} {
		for _, exact := range []bool{true, false} {
			if _, err := load([]byte(c.body), []byte(c.note), exact); err == nil {
				t.Errorf("%s: accepted with exact %v", name, exact)
			}
		}
	}
}
