package engine_test

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"strconv"
	"testing"

	"github.com/redoubt-kv/redoubt/engine"
	"github.com/redoubt-kv/redoubt/engine/resp"
)

type unobserved struct{ engine.Observer }

func (unobserved) KeyChanged([]byte, uint64) {}

// BenchmarkRandomKeys runs pipelines of 16 commands on more keys than fit a cache.
func BenchmarkRandomKeys(b *testing.B) {
	var (
		runner engine.Runner
		out    resp.Writer
		value  = make([]byte, 100)
	)
	for _, size := range []int{100_000, 1_000_000, 10_000_000} {
		b.Run(fmt.Sprint(size), func(b *testing.B) {
			state := engine.NewState(engine.NewTable(), &engine.Host{Observer: unobserved{}}, 1)
			ops := make([]engine.Op, 16)
			prepare := func(op *engine.Op, key int) {
				for i := 15; i >= 0; i, key = i-1, key/10 {
					op.Args[1][i] = byte('0' + key%10)
				}
			}
			for i := range ops {
				ops[i].Args = [][]byte{[]byte("SET"), make([]byte, 16), value}
			}
			for key := range size {
				prepare(&ops[0], key)
				out.Reset()
				runner.Apply(state, 0, &ops[0], &out, nil)
			}
			for _, args := range []int{3, 2} {
				name := map[int]string{3: "SET", 2: "GET"}[args]
				for i := range ops {
					ops[i].Args = append([][]byte{[]byte(name)}, ops[i].Args[1:args]...)
				}
				for _, prefetch := range []bool{false, true} {
					b.Run(fmt.Sprint(name, "/prefetch=", prefetch), func(b *testing.B) {
						for range b.N / len(ops) {
							var p engine.Prefetcher
							for i := range ops {
								if prepare(&ops[i], rand.IntN(size)); prefetch {
									p.Add(state, &ops[i])
								}
							}
							p.Flush()
							out.Reset()
							for i := range ops {
								if name == "GET" {
									runner.Read(state, &ops[i], 0, 0, &out, nil)
								} else {
									runner.Apply(state, 0, &ops[i], &out, nil)
								}
							}
						}
					})
				}
			}
		})
	}
}

// A large keyspace keeps its strings in shared blocks, which no stray key or value
// may keep alive, and which must not share memory with a command's arguments.
func TestLargeKeyspaceKeepsItsValuesAndFreesTheRest(t *testing.T) {
	const keys = 270_000
	var (
		runner engine.Runner
		out    resp.Writer
		line   []byte
	)
	heapBefore := liveHeap()
	state := engine.NewState(engine.NewTable(), &engine.Host{Observer: unobserved{}}, 1)
	do := func(format string, args ...any) string {
		out.Reset()
		line = fmt.Appendf(line[:0], format, args...)
		runner.Apply(state, 0, &engine.Op{Args: bytes.Fields(line)}, &out, nil)
		return string(out.Bytes())
	}
	value := func(i int) string { return fmt.Sprintf("%0100d", i) }
	for i := range keys {
		do("SET %d %s", i, value(i))
	}
	view := state.Freeze()
	edits := []string{"MOVE %d 1", "EXPIRE %d 1000", "RENAME %[1]d r%[1]d", "APPEND %d x"}
	for i := range keys {
		if i%100 < len(edits) {
			do(edits[i%100], i)
		} else {
			do("SET %d short", i)
		}
	}
	for key, e := range view.DBs[0].All() {
		if i, _ := strconv.Atoi(key); e.Str != value(i) {
			t.Fatalf("in the view, %s is %q", key, e.Str)
		}
	}
	for i := 0; i < keys; i += 100 {
		got := do("MGET %d r%d %d %d", i+1, i+2, i+3, i+4)
		if want := fmt.Sprintf("*4\r\n$100\r\n%s\r\n$100\r\n%s\r\n$101\r\n%sx\r\n$5\r\nshort\r\n", value(i+1), value(i+2), value(i+3)); got != want {
			t.Fatalf("got %q, want %q", got, want)
		}
	}
	heap := liveHeap() - heapBefore
	ratio := float64(state.UsedMemory()) / float64(heap)
	if t.Logf("accounted/live = %.2f", ratio); ratio < 0.7 || ratio > 1.3 {
		t.Fail()
	}
}
