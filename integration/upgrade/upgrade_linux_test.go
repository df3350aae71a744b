//go:build interop

package upgrade

import (
	"cmp"
	"flag"
	"math/rand/v2"
	"testing"

	"github.com/redoubt-kv/redoubt/integration/torture"
)

var seedFlag = flag.Uint64("seed", 0, "the seed of each round; random if 0")

func TestARollingUpgradeAndRollBack(t *testing.T) {
	eachRelease(t, func(t *testing.T, b torture.Builds) { runRound(t, b.Roll) })
}

func TestAMixedClusterSurvivesFaults(t *testing.T) {
	eachRelease(t, func(t *testing.T, b torture.Builds) { runRound(t, b.Torment) })
}

func TestTheLevelRisesThroughAFault(t *testing.T) {
	eachLowerRelease(t, func(t *testing.T, b torture.Builds) {
		for _, fault := range torture.RaiseFaults {
			t.Run(fault, func(t *testing.T) {
				t.Parallel()
				runRound(t, func(seed uint64) (string, error) { return b.Raise(seed, fault) })
			})
		}
	})
}

func runRound(t *testing.T, round func(seed uint64) (string, error)) {
	seed := cmp.Or(*seedFlag, 1+rand.Uint64N(1e9))
	totals, err := round(seed)
	t.Logf("seed %d:\n%s", seed, totals)
	check(t, err)
}
