package sets

import (
	"bytes"
	"maps"
	"math"
	"math/rand/v2"
	"slices"
	"strconv"
	"sync"
	"testing"

	"github.com/redoubt-kv/redoubt/engine/internal/acl"
	"github.com/redoubt-kv/redoubt/engine/internal/core"
	"github.com/redoubt-kv/redoubt/engine/rdb"
)

func newState() *core.State {
	return core.NewState(core.NewTable(Family(), acl.Family()), &core.Host{}, 1)
}

func members(s *Set) (all []string) {
	// Collected first, as members must stay good after the iteration moves on.
	for _, member := range slices.Collect(s.All()) {
		all = append(all, string(member))
	}
	return all
}

func setOf(lim limits, members ...string) *Set {
	s := &Set{}
	for _, member := range members {
		s.add([]byte(member), lim)
	}
	return s
}

func reload(s *Set, exact bool) (*Set, error) {
	var buf bytes.Buffer
	w := rdb.NewWriter(&buf)
	if s.Encode(w); w.Flush() != nil {
		return nil, w.Err()
	}
	d := core.Decoding{Reader: rdb.NewReader(&buf), State: newState(), Type: s.RDBType(), Exact: exact}
	if exact {
		d.Note, _ = s.Note()
	}
	return decode(d).(*Set), d.Err()
}

// verify checks s against its model, and against itself after a snapshot.
func verify(t *testing.T, s *Set, model map[string]bool) {
	got := members(s)
	if want := slices.Sorted(maps.Keys(model)); s.Len() != len(want) || !slices.Equal(slices.Sorted(slices.Values(got)), want) {
		t.Errorf("%s has %q, want %q", s.Encoding(), got, want)
	}
	if s.Len() == 0 {
		return
	}
	back, err := reload(s, true)
	if err != nil || back.Encoding() != s.Encoding() || back.Size() != s.Size() || !slices.Equal(members(back), got) {
		t.Errorf("%s of size %d came back as %s of size %d: %v", s.Encoding(), s.Size(), back.Encoding(), back.Size(), err)
	}
}

func randomMember(r *rand.Rand, spread int, integers bool) string {
	switch n := r.IntN(spread); {
	case r.IntN(10) == 0:
		edges := []int64{math.MaxInt8, math.MaxInt16, math.MaxInt32, math.MaxInt64}
		return strconv.FormatInt(edges[n%4]^-r.Int64N(2)+r.Int64N(2), 10)
	case integers || n%8 != 0:
		return strconv.Itoa(n - spread/2)
	default:
		return "m" + strconv.Itoa(n)
	}
}

func TestAgainstModel(t *testing.T) {
	for seed := range uint64(40) {
		t.Run("seed "+strconv.FormatUint(seed, 10), func(t *testing.T) {
			r := rand.New(rand.NewPCG(seed, 0))
			lim := limits{r.Int64N(700), r.Int64N(300), 10 + r.Int64N(30), newState().Seed()}
			s, model, spread := &Set{}, map[string]bool{}, 4<<r.IntN(9)
			var readers sync.WaitGroup
			defer readers.Wait()
			for step := range 1500 {
				member := randomMember(r, spread, step < 700)
				switch had := model[member]; {
				case s.Has([]byte(member)) != had:
					t.Fatalf("Has(%q) = %v", member, !had)
				case r.IntN(4) < 1+step/250%2*2:
					if delete(model, member); s.remove([]byte(member)) != had {
						t.Fatalf("remove(%q) = %v", member, !had)
					}
				default:
					if model[member] = true; s.add([]byte(member), lim) == had {
						t.Fatalf("add(%q) = %v", member, had)
					}
				}
				if step%50 == 0 {
					frozen, want := s, maps.Clone(model)
					readers.Go(func() { verify(t, frozen, want) })
					s = s.Clone().(*Set)
				}
			}
			verify(t, s, model)
		})
	}
}

func TestSettingsPickTheEncodingOfARestoredSet(t *testing.T) {
	for want, s := range map[string]*Set{
		"intset":    setOf(limits{}, "2", "1"),
		"listpack":  setOf(limits{}, "2", "a"),
		"hashtable": setOf(limits{packEntries: 1, packValue: 100}, string(make([]byte, 65))),
	} {
		if got, err := reload(s, false); err != nil || got.Encoding() != want {
			t.Errorf("got %s, %v; want %s", got.Encoding(), err, want)
		}
	}
}

func TestDecodeRefusesMalformedSets(t *testing.T) {
	for name, c := range map[string]struct{ body, note string }{
		"empty":                 {"\x00", ""},
		"truncated":             {"\x02\x01a", ""},
		"duplicate integer":     {"\x02\x011\xc0\x01", ""},
		"duplicate in listpack": {"\x02\x01a\x01a", ""},
		"duplicate in table":    {"\x02\x01a\x01a", noteHashtable},
		"unknown note":          {"\x01\x01a", "?"},
	} {
		r := rdb.NewReader(bytes.NewBufferString(c.body))
		if decode(core.Decoding{Reader: r, State: newState(), Type: rdb.TypeSet, Note: []byte(c.note), Exact: true}); r.Err() == nil {
			t.Errorf("%s: accepted", name)
		}
	}
}

func TestDifferenceFromManySmallSets(t *testing.T) {
	lim := limitsOf(newState())
	operands := []*Set{{}}
	for i := range 1000 {
		operands[0].add([]byte(strconv.Itoa(i)), lim)
		if i > 0 {
			operands = append(operands, setOf(lim, strconv.Itoa(i), "other"))
		}
	}
	b := &builder{Set: &Set{}, c: &core.Ctx{State: newState()}, lim: lim}
	b.room = b.c.WorkingRoom()
	difference(b, operands)
	if got := members(b.Set); !slices.Equal(got, []string{"0"}) || operands[0].Len() != 1000 {
		t.Errorf("got %q, and the first operand has %d members", got, operands[0].Len())
	}
}
