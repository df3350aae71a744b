package geo

import (
	"bytes"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/redoubt-kv/redoubt/engine/internal/acl"
	"github.com/redoubt-kv/redoubt/engine/internal/core"
)

func TestCellsCoverTheShape(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 2))
	within := func(limit float64) float64 { return (2*r.Float64() - 1) * limit }
	checked := 0
	for range 2000 {
		reach := math.Pow(10, 1+5*r.Float64())
		s := shape{center: point{within(180), within(70)}, isBox: r.IntN(2) == 0, halfWidth: reach, halfHeight: reach, unitMeters: 1}
		cells := s.cells(nil)
		for range 30 {
			score := scoreOf(point{math.Remainder(s.center.lon+within(reach/4e4), 360), s.center.lat + within(reach/1e5)})
			if _, inside := s.measure(pointOf(score)); !inside {
				continue
			}
			checked++
			holders := 0
			for _, c := range cells {
				if low, high := c.scores(); low <= score && score < high {
					holders++
				}
			}
			if holders != 1 {
				t.Fatalf("%v, inside %+v, is in %d of the cells %v", pointOf(score), s, holders, cells)
			}
		}
	}
	if checked < 10_000 {
		t.Errorf("only %d points fell inside", checked)
	}
}

func TestRadiusCommandsWriteOnlyWithADestination(t *testing.T) {
	table := core.NewTable(Family(), acl.Family())
	for line, want := range map[string][]string{
		"georadius g 1 2 3 km withdist":                {"g"},
		"georadius g 1 2 3 km store":                   {"g"},
		"georadiusbymember store store 3 km asc":       {"store"},
		"georadiusbymember g m 3 km STOREDIST d":       {"g", "d"},
		"georadius g 1 2 3 km store a count 1 store b": {"g", "b"},
		"georadius g 1 2 3 km store storedist asc":     {"g", "storedist"},
	} {
		args := bytes.Fields([]byte(line))
		cmd := table.Named(args[0])
		refs, _ := cmd.KeysOf(args)
		var keys []string
		for _, ref := range refs {
			keys = append(keys, string(args[ref.Index]))
		}
		if logged := cmd.RouteOf(args) == core.Logged; !slices.Equal(keys, want) || logged != (len(want) == 2) {
			t.Errorf("%s: keys %q, logged %v", line, keys, logged)
		}
	}
}
