package engine_test

import (
	"fmt"
	"math/rand/v2"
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
