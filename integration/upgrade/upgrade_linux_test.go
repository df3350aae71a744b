//go:build interop

package upgrade

import (
	"cmp"
	"flag"
	"math/rand/v2"
	"testing"

	"github.com/redoubt-kv/redoubt/integration/internal/cluster"
	"github.com/redoubt-kv/redoubt/integration/torture"
)

// releasedCommit is the last release.
const releasedCommit = "29690d2"

var seedFlag = flag.Uint64("seed", 0, "the seed of each round; random if 0")

func TestARollingUpgradeAndRollBack(t *testing.T) { run(t, torture.Builds.Roll) }

func TestAMixedClusterSurvivesFaults(t *testing.T) { run(t, torture.Builds.Torment) }

func run(t *testing.T, round func(torture.Builds, uint64) (string, error)) {
	t.Parallel()
	released, err := cluster.BuildCommit(releasedCommit)
	if err != nil {
		t.Fatal(err)
	}
	current, err := cluster.Binary()
	if err != nil {
		t.Fatal(err)
	}
	seed := cmp.Or(*seedFlag, 1+rand.Uint64N(1e9))
	totals, err := round(torture.Builds{Old: released, New: current}, seed)
	t.Logf("seed %d:\n%s", seed, totals)
	if err != nil {
		t.Error(err)
	}
}
