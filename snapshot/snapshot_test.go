package snapshot

import (
	"bytes"
	"strings"
	"testing"

	"github.com/redoubt-kv/redoubt/engine"
	"github.com/redoubt-kv/redoubt/engine/resp"
)

type quiet struct{ engine.Observer }

func (quiet) KeyChanged([]byte, uint64) {}

func TestRoundTrip(t *testing.T) {
	table := engine.NewTable()
	s := engine.NewState(table, &engine.Host{Observer: quiet{}}, 7)
	var r engine.Runner
	r.Begin(s, 1, 1_700_000_000_000, 0)
	for _, line := range []string{"append a 1", "append b x", "append b y", "watch a", "config set notify-keyspace-events KEA"} {
		r.Apply(s, 1, &engine.Op{Args: bytes.Fields([]byte(line))}, &resp.Writer{}, nil)
	}
	for _, size := range []int{0, 1, chunkBytes - 1, chunkBytes, 2*chunkBytes + 1} {
		meta := []byte(strings.Repeat("m", size))
		var file bytes.Buffer
		if err := Write(&file, s.Freeze(), meta); err != nil {
			t.Fatal(err)
		}
		loaded, gotMeta, err := Read(&file, table, &engine.Host{})
		if err != nil {
			t.Fatal(err)
		}
		if want := Digest(s.Freeze(), meta); len(want) != 40 || Digest(loaded.Freeze(), gotMeta) != want {
			t.Fatalf("with %d bytes of meta, digest %s changed", size, want)
		}
	}
}
