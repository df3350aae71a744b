package torture

import (
	"math/rand/v2"
	"time"
)

// A step is faults that strike one after the other, and are healed together.
type step struct {
	faults []fault
	hold   time.Duration
}

// A schedule yields a round's steps.
type schedule func() step

// shuffled deals every fault once before any comes again, and adds a second to
// every other step. One step in four outlasts the command timeout.
func shuffled(seed uint64) schedule {
	dice := rand.New(rand.NewPCG(seed, 1))
	var deck []fault
	deal := func() fault {
		if len(deck) == 0 {
			deck = allFaults()
			dice.Shuffle(len(deck), func(i, j int) { deck[i], deck[j] = deck[j], deck[i] })
		}
		top := deck[0]
		deck = deck[1:]
		return top
	}
	return func() step {
		s := step{[]fault{deal()}, pick[time.Duration](dice, 100, 700, 1400, 3200) * time.Millisecond}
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
