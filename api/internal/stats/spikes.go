package stats

import (
	"maps"
	"slices"
	"sync"
)

// keptSpikes is how many seconds with a spike are remembered for each event.
const keptSpikes = 160

// Spike is the longest delay within one second.
type Spike struct{ Unix, Millis int64 }

// Series is the recent spikes of one kind of event, oldest first.
type Series struct {
	Event       string
	Spikes      []Spike
	WorstMillis int64 // of all time
}

// Spikes is the latency monitor. The zero value is empty.
type Spikes struct {
	mu      sync.Mutex
	byEvent map[string]Series
}

// Add records a spike.
func (s *Spikes) Add(event string, spike Spike) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.byEvent == nil {
		s.byEvent = map[string]Series{}
	}
	spikes := s.byEvent[event].Spikes
	if last := len(spikes) - 1; last >= 0 && spikes[last].Unix == spike.Unix {
		spikes[last].Millis = max(spikes[last].Millis, spike.Millis)
	} else {
		spikes = append(spikes[max(0, len(spikes)+1-keptSpikes):], spike)
	}
	s.byEvent[event] = Series{event, spikes, max(s.byEvent[event].WorstMillis, spike.Millis)}
}

// All returns every series, by name. None is empty.
func (s *Spikes) All() (all []Series) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, event := range slices.Sorted(maps.Keys(s.byEvent)) {
		series := s.byEvent[event]
		series.Spikes = slices.Clone(series.Spikes)
		all = append(all, series)
	}
	return all
}

// Forget drops the series that match, and returns how many there were.
func (s *Spikes) Forget(match func(event string) bool) int {
	s.mu.Lock()
	defer s.mu.Unlock()
	before := len(s.byEvent)
	maps.DeleteFunc(s.byEvent, func(event string, _ Series) bool { return match(event) })
	return before - len(s.byEvent)
}
