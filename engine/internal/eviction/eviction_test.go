package eviction

import (
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/redoubt-kv/redoubt/engine/internal/keyspace"
)

type pinned struct{ keyspace.Value }

func (pinned) Size() int64 { return 0 }

func TestEachPolicyPicksItsOwnVictim(t *testing.T) {
	const now = 1_000_000
	dbs := []*keyspace.DB{keyspace.New(1), keyspace.New(1)}
	for key, e := range map[string]keyspace.Entry{
		"idle":   {Access: Usage{90, 9}.Pack(now)},
		"rare":   {Access: Usage{1, 1}.Pack(now)},
		"soon":   {Access: Usage{3, 9}.Pack(now), Deadline: now + 1},
		"stale":  {Access: Usage{50, 9}.Pack(now), Deadline: now + 3},
		"later":  {Access: Usage{2, 2}.Pack(now), Deadline: now + 2},
		"pinned": keyspace.Entry{Access: Usage{99, 0}.Pack(now), Deadline: now}.WithValue(pinned{}, true),
	} {
		dbs[1].Put([]byte(key), e, 0)
	}
	victims := map[string]string{
		"allkeys-lru": "idle", "allkeys-lfu": "rare", "allkeys-random": "idle rare soon stale later",
		"volatile-lru": "stale", "volatile-lfu": "later", "volatile-ttl": "soon", "volatile-random": "soon stale later",
	}
	random := rand.New(rand.NewPCG(1, 2))
	for _, policy := range Policies() {
		rules := Rules{Policy: policy, Samples: maxSamples}
		if evicts := rules.Candidates(dbs) > 0; evicts != policy.Evicts() {
			t.Fatalf("%s has candidates: %v", policy.Name(), evicts)
		}
		for i := 0; i < 20 && policy.Evicts(); i++ {
			db, key := rules.Pick(dbs, now, func() *rand.Rand { return random })
			if db != 1 || !slices.Contains(strings.Fields(victims[policy.Name()]), key) {
				t.Fatalf("%s picks %q of database %d", policy.Name(), key, db)
			}
		}
	}
}

func TestFrequencyRisesWithUseAndDecaysWithout(t *testing.T) {
	rules := Rules{Policy: Policy{order: byFrequency}, LogFactor: 10, DecaySeconds: 60}
	access := rules.AfterUses(nil, Usage{Frequency: InitialFrequency}.Pack(0), 1+11+21, 0, 1)
	if got, want := rules.Decayed(access, 120_000), (Usage{120, InitialFrequency + 3 - 2}); got != want {
		t.Errorf("got %v, want %v", got, want)
	}
}
