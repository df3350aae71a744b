package torture

import (
	"math/rand/v2"
	"slices"
	"strings"
	"time"
)

const fleetingHold = 100 * time.Millisecond

// A step is faults that strike one after the other, and are healed together.
type step struct {
	faults []fault
	hold   time.Duration
	// fleeting heals the faults without waiting to judge service under them. The
	// wait would leave no fault shorter than an election.
	fleeting bool
}

func (s step) String() string {
	var faults []string
	for _, f := range s.faults {
		faults = append(faults, f.name)
	}
	return strings.Join(faults, " and ")
}

func (s step) grace() (sum time.Duration) {
	for _, f := range s.faults {
		sum += f.grace
	}
	return sum
}

// A schedule yields a round's steps.
type schedule func() step

// shuffled deals every fault once before any comes again, and adds a second to
// every other step. One step in four outlasts the command timeout, and one is fleeting.
func shuffled(seed uint64, faults []fault) schedule {
	dice := rand.New(rand.NewPCG(seed, 1))
	var deck []fault
	deal := func() fault {
		if len(deck) == 0 {
			deck = slices.Clone(faults)
			dice.Shuffle(len(deck), func(i, j int) { deck[i], deck[j] = deck[j], deck[i] })
		}
		top := deck[0]
		deck = deck[1:]
		return top
	}
	return func() step {
		s := step{faults: []fault{deal()}, hold: pick(dice, fleetingHold, 700*time.Millisecond, 1400*time.Millisecond, 3200*time.Millisecond)}
		s.fleeting = s.hold == fleetingHold
		if dice.IntN(2) == 0 {
			if second := deal(); second.losesData && s.faults[0].losesData {
				deck = append(deck, second)
			} else {
				s.faults = append(s.faults, second)
			}
		}
		return s
	}
}
