package survey

import (
	"context"
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/hashicorp/raft"

	"github.com/redoubt-kv/redoubt/raftnode/internal/peer"
	"github.com/redoubt-kv/redoubt/raftnode/internal/store"
	"github.com/redoubt-kv/redoubt/raftnode/internal/timing"
)

func TestGatherWaitsForTheSilentOnlyUntilItHasEnough(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := Surveyor{
			Self: "self", Clock: timing.NewClock(time.Now, time.Second), Go: func(f func()) { go f() },
			Answer: func(Verdict) Report { return Report{Status: Status{ID: "self"}} },
			Call: func(ctx context.Context, to peer.Node, _ peer.Method, _, reply any) error {
				if to.ID == "silent" {
					<-ctx.Done()
					return ctx.Err()
				}
				time.Sleep(10 * time.Millisecond)
				*reply.(*Report) = Report{Status: Status{LogFormat: 1}, WallClock: time.Now().UnixMilli() - 5}
				return nil
			},
		}
		members := []raft.Server{{ID: "self"}, {ID: "old"}, {ID: "silent"}}
		for _, c := range []struct {
			enough func(Reports) bool
			want   string
		}{
			{func(r Reports) bool { return len(r) == 2 }, "[old self] 10ms"},
			{nil, "[old self] 1s"},
		} {
			began := time.Now()
			reports := s.Gather(t.Context(), members, Verdict{}, time.Second, c.enough)
			if got := fmt.Sprint(slices.Sorted(maps.Keys(reports)), time.Since(began)); got != c.want {
				t.Errorf("got %s, want %s", got, c.want)
			}
			// It read its clock halfway through the call, and is of the first release.
			if old := reports["old"]; old.ClockOffset != reports["self"].ClockOffset || old.FeatureLevel != 1 {
				t.Errorf("%+v", reports)
			}
		}
	})
}

func TestAVerdictKeepsItsFormOnTheWire(t *testing.T) {
	got, err := json.Marshal(Verdict{Format: 2, Disks: Disks{store.NoGrowth, "n1"}})
	if string(got) != `{"format":2,"shortage":1,"short_of_room":"n1"}` {
		t.Error(string(got), err)
	}
}
