//go:build interop

package rdbinterop

import (
	"fmt"
	"maps"
	"math"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/redoubt-kv/redoubt/engine/rdb"
	"github.com/redoubt-kv/redoubt/integration/internal/redistest"
)

// server is a Redis that holds the value under test at the key "k".
type server struct {
	*redis.Client
	t *testing.T
}

func start(t *testing.T, args ...string) server {
	t.Helper()
	client := redis.NewClient(&redis.Options{Addr: redistest.Start(t, args...).Addr, ReadTimeout: time.Minute})
	t.Cleanup(func() { _ = client.Close() })
	return server{client, t}
}

func (s server) do(args ...any) any {
	s.t.Helper()
	reply, err := s.Do(s.t.Context(), args...).Result()
	if err != nil {
		s.t.Fatalf("%v: %v", args[0], err)
	}
	return reply
}

// dump calls read on the value in Redis's payload, which must be of one of
// the given types, and checks that it read exactly all of it.
func (s server) dump(read func(*rdb.Reader, rdb.Type), types ...rdb.Type) {
	s.t.Helper()
	r, err := rdb.OpenDump(fmt.Append(nil, s.do("DUMP", "k")))
	if err != nil {
		s.t.Fatal(err)
	}
	typ := rdb.Type(r.Byte())
	if !slices.Contains(types, typ) {
		s.t.Fatalf("Redis dumped type %d, want one of %v", typ, types)
	}
	read(r, typ)
	if !r.AtEOF() || r.Err() != nil {
		s.t.Fatalf("stopped at offset %d, error %v", r.Offset(), r.Err())
	}
}

// restore has Redis load our payload, and checks that it comes to the same
// value as "k", which it then deletes.
func (s server) restore(typ rdb.Type, write func(*rdb.Writer)) {
	s.t.Helper()
	s.do("CONFIG", "SET", "sanitize-dump-payload", "yes")
	s.do("RESTORE", "ours", 0, rdb.Dump(func(w *rdb.Writer) {
		w.Byte(byte(typ))
		write(w)
	}))
	if ours, theirs := fmt.Sprint(s.do("DEBUG", "DIGEST-VALUE", "ours")), fmt.Sprint(s.do("DEBUG", "DIGEST-VALUE", "k")); ours != theirs {
		s.t.Errorf("restored type %d has digest %s, want %s", typ, ours, theirs)
	}
	s.do("DEL", "k", "ours")
}

// integers returns, in ascending order, the numbers around each boundary
// between encodings that fit in the given number of bits.
func integers(bits int) []string {
	numbers := []int64{math.MinInt64 >> (64 - bits), 0, math.MaxInt64 >> (64 - bits)}
	for _, shift := range []int{7, 12, 15, 23, 31} {
		if edge := int64(1) << shift; shift < bits-1 {
			numbers = append(numbers, -edge-1, -edge, edge-1, edge)
		}
	}
	slices.Sort(numbers)
	var texts []string
	for _, n := range numbers {
		texts = append(texts, strconv.FormatInt(n, 10))
	}
	return texts
}

// elements returns distinct strings on each side of every boundary in size.
func elements() []string {
	all := append(integers(64), "", "007", "-0", "9223372036854775808", "\x00\xff\r\n")
	var pattern strings.Builder
	for i := 0; pattern.Len() < 1<<21; i++ {
		fmt.Fprintf(&pattern, "item %d,", i*i%1009)
	}
	for _, size := range []int{63, 64, 125, 126, 4095, 4096, 16377, 16378, 16379, 16384, 1<<21 - 7, 1<<21 - 6} {
		all = append(all, pattern.String()[:size])
	}
	return all
}

func writeAll(elems []string) func(*rdb.Writer) {
	return func(w *rdb.Writer) {
		w.Len(uint64(len(elems)))
		for _, e := range elems {
			w.String(e)
		}
	}
}

func TestStrings(t *testing.T) {
	for _, compression := range []string{"yes", "no"} {
		s := start(t, "--rdbcompression", compression)
		for _, want := range elements() {
			s.do("SET", "k", want)
			s.dump(func(r *rdb.Reader, _ rdb.Type) {
				if got := r.String(); got != want {
					t.Errorf("got %.40q, want %.40q", got, want)
				}
			}, rdb.TypeString)
			s.restore(rdb.TypeString, func(w *rdb.Writer) { w.String(want) })
		}
	}
}

func TestLists(t *testing.T) {
	for name, setup := range map[string][]any{
		"packed":           {"PING"},
		"compressed nodes": {"CONFIG", "SET", "list-max-listpack-size", 3, "list-compress-depth", 1},
		"plain nodes":      {"DEBUG", "QUICKLIST-PACKED-THRESHOLD", 100},
	} {
		t.Run(name, func(t *testing.T) {
			s, want := start(t), elements()
			s.do(setup...)
			for _, e := range want {
				s.do("RPUSH", "k", e)
			}
			var got []string
			s.dump(func(r *rdb.Reader, typ rdb.Type) {
				r.List(typ, func(e []byte) { got = append(got, string(e)) })
			}, rdb.TypeListQuicklist2)
			if !slices.Equal(got, want) {
				t.Errorf("got %.20q", got)
			}
			s.restore(rdb.TypeList, writeAll(want))
		})
	}
}

func TestSets(t *testing.T) {
	s := start(t)
	for _, c := range []struct {
		want  []string
		types []rdb.Type
	}{
		{integers(16), []rdb.Type{rdb.TypeSetIntset}},
		{integers(32), []rdb.Type{rdb.TypeSetIntset}},
		{integers(64), []rdb.Type{rdb.TypeSetIntset}},
		{append(integers(64), "a"), []rdb.Type{rdb.TypeSetListpack, rdb.TypeSet}}, // packed from Redis 7.2 on
		{elements(), []rdb.Type{rdb.TypeSet}},
	} {
		for _, member := range c.want {
			s.do("SADD", "k", member)
		}
		var got []string
		s.dump(func(r *rdb.Reader, typ rdb.Type) {
			r.Set(typ, func(member []byte) { got = append(got, string(member)) })
		}, c.types...)
		slices.Sort(got)
		if slices.Sort(c.want); !slices.Equal(got, c.want) {
			t.Errorf("got %.20q, want %.20q", got, c.want)
		}
		s.restore(rdb.TypeSet, writeAll(c.want))
	}
}

func TestHashes(t *testing.T) {
	for packedLimit, typ := range map[string]rdb.Type{"100mb": rdb.TypeHashListpack, "0": rdb.TypeHash} {
		s := start(t, "--hash-max-listpack-value", packedLimit)
		want, got, fields := map[string]string{}, map[string]string{}, elements()
		for i, field := range fields {
			want[field] = fields[(i+1)%len(fields)]
			s.do("HSET", "k", field, want[field])
		}
		s.dump(func(r *rdb.Reader, typ rdb.Type) {
			r.Hash(typ, func(field, value []byte) { got[string(field)] = string(value) })
		}, typ)
		if !maps.Equal(got, want) {
			t.Errorf("type %d: got %.20q", typ, got)
		}
		s.restore(rdb.TypeHash, func(w *rdb.Writer) {
			w.Len(uint64(len(want)))
			for field, value := range want {
				w.String(field)
				w.String(value)
			}
		})
	}
}

func TestSortedSets(t *testing.T) {
	scores := []float64{0, -3, 0.1, 1 << 53, 1e300, math.SmallestNonzeroFloat64, math.Inf(1), math.Inf(-1)}
	for packedLimit, typ := range map[string]rdb.Type{"100mb": rdb.TypeZSetListpack, "0": rdb.TypeZSet2} {
		s := start(t, "--zset-max-listpack-value", packedLimit)
		want, got := map[string]float64{}, map[string]float64{}
		for i, member := range elements() {
			want[member] = scores[i%len(scores)]
			s.do("ZADD", "k", fmt.Sprint(want[member]), member)
		}
		s.dump(func(r *rdb.Reader, typ rdb.Type) {
			r.SortedSet(typ, func(member []byte, score float64) { got[string(member)] = score })
		}, typ)
		if !maps.Equal(got, want) {
			t.Errorf("type %d: got %.20v", typ, got)
		}
		s.restore(rdb.TypeZSet2, func(w *rdb.Writer) {
			w.Len(uint64(len(want)))
			for member, score := range want {
				w.String(member)
				w.Double(score)
			}
		})
	}
}

func TestListpacksMatchByteForByte(t *testing.T) {
	s := start(t, "--hash-max-listpack-value", "100mb")
	var b rdb.ListpackBuilder
	for i, value := range elements() {
		s.do("HSET", "k", i, value)
		b.AddInt(int64(i))
		b.AddBytes([]byte(value))
	}
	s.dump(func(r *rdb.Reader, _ rdb.Type) {
		if !slices.Equal(r.Bytes(), b.Finish()) {
			t.Error("listpacks differ")
		}
	}, rdb.TypeHashListpack)
	s.restore(rdb.TypeHashListpack, func(w *rdb.Writer) { w.Bytes(b.Finish()) })
}
