package zsets

import (
	"bytes"
	"fmt"
	"testing"

	"github.com/redoubt-kv/redoubt/engine/internal/core"
	"github.com/redoubt-kv/redoubt/engine/resp"
)

type deaf struct{ core.Observer }

func (deaf) KeyChanged([]byte, uint64) {}

func BenchmarkCommands(b *testing.B) {
	for _, members := range []int{100, 1_000_000} {
		state, names := newState(), make([][]byte, members)
		state.Host.Observer = deaf{}
		var runner core.Runner
		var out resp.Writer
		for i := range names {
			names[i] = nameOf(i)
			score := fmt.Append(nil, i*7919%members)
			runner.Apply(state, 0, &core.Op{Args: [][]byte{[]byte("zadd"), []byte("z"), score, names[i]}}, &out, nil)
		}
		for _, command := range []string{"zincrby z 3 ?", "zscore z ?", "zrank z ?", "zrangebyscore z 50 inf withscores limit 0 10"} {
			op := &core.Op{Args: bytes.Fields([]byte(command))}
			b.Run(fmt.Sprintf("%s/%d", op.Args[0], members), func(b *testing.B) {
				b.ReportAllocs()
				for i := 0; b.Loop(); i++ {
					if command[len(command)-1] == '?' {
						op.Args[len(op.Args)-1] = names[i%members]
					}
					out.Reset()
					runner.Apply(state, 0, op, &out, nil)
				}
			})
		}
	}
}
