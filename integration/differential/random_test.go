//go:build interop

package differential

import (
	"flag"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/redoubt-kv/redoubt/engine/enginetest"
)

var (
	firstSeed = flag.Uint64("seed", 1, "the first seed; odd ones speak RESP2, even ones RESP3")
	seeds     = flag.Uint64("seeds", 40, "how many sequences to run for each family")
	length    = flag.Int("length", 300, "commands in a sequence")
)

func loadTemplates(t *testing.T) *enginetest.Templates {
	t.Helper()
	templates, err := enginetest.LoadTemplates(testdata)
	if err != nil {
		t.Fatal(err)
	}
	return templates
}

// TestRandom has a subtest for each .gen file, and one that mixes them.
func TestRandom(t *testing.T) {
	templates := loadTemplates(t)
	for _, family := range templates.Families() {
		t.Run(family, func(t *testing.T) { runSeeds(t, templates, family) })
	}
	t.Run("mixed", func(t *testing.T) { runSeeds(t, templates, templates.Families()...) })
}

func runSeeds(t *testing.T, templates *enginetest.Templates, families ...string) {
	redis := startRedis(t)
	for seed := *firstSeed; seed < *firstSeed+*seeds; seed++ {
		steps := templates.Generate(rand.New(rand.NewPCG(seed, 0)), redis.Dialect(), *length, families...)
		if redis.Dialect() == enginetest.Redis70 {
			steps = slices.DeleteFunc(steps, addsMinusZero)
		}
		run := func(steps []enginetest.Step) *difference {
			d, err := compare(redis, seed, steps)
			if err != nil {
				t.Fatalf("-seed %d: %v", seed, err)
			}
			return d
		}
		if d := run(steps); d != nil {
			t.Fatalf("-seed %d, shrunk to:\n%s", seed, shrink(d, run))
		}
	}
}

// addsMinusZero finds scores whose sign only the large encoding keeps. Redis 7.2
// changes to that earlier than 7.0: as soon as a ZADD has many arguments.
func addsMinusZero(step enginetest.Step) bool {
	return (step.Args[0] == "ZADD" || step.Args[0] == "ZINCRBY") && slices.Contains(step.Args, "-0")
}

// shrink drops ever smaller runs of steps for as long as a difference remains.
func shrink(d *difference, run func([]enginetest.Step) *difference) *difference {
	for size := len(d.steps) / 2; size > 0; size /= 2 {
		for start := 0; start+size <= len(d.steps); {
			if smaller := run(slices.Delete(slices.Clone(d.steps), start, start+size)); smaller != nil {
				d = smaller
			} else {
				start += size
			}
		}
	}
	return d
}
