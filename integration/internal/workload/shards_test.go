package workload

import (
	"fmt"
	"slices"
	"testing"
	"time"
)

// chainOf returns a chain of the keys a and b. The write of n is sent at 10n, and has ended by 10n+5.
func chainOf(prefix string, outcomes ...Outcome) *chain {
	ch := &chain{keys: []string{prefix + "a", prefix + "b"}}
	for i, outcome := range outcomes {
		sent := time.Duration(10 * (i + 1))
		ch.add([]Result{{Outcome: outcome, Sent: sent}}, sent+5)
	}
	return ch
}

func expectError(t *testing.T, name string, err error, want string) {
	t.Helper()
	w := new(witness)
	if err != nil {
		w.Violated("%v", err)
	}
	w.expect(t, name, want)
}

func TestOnlyAcknowledgedWritesMustComeFirst(t *testing.T) {
	const a, b = 0, 1
	for name, c := range map[string]struct {
		first Outcome
		looks []look
		want  string
	}{
		"in order":                   {Acked, []look{{b, 2, 0}, {a, 1, 0}}, ""},
		"written between the reads":  {Acked, []look{{a, 0, 0}, {b, 2, 0}}, ""},
		"ahead":                      {Acked, []look{{b, 2, 0}, {a, 0, 0}}, "ahead of an earlier one"},
		"ahead of an open write":     {Open, []look{{b, 2, 0}, {a, 0, 0}}, ""},
		"ahead of a refused write":   {Refused, []look{{b, 2, 0}, {a, 0, 0}}, ""},
		"refused, and applied":       {Refused, []look{{a, 1, 0}}, "refused"},
		"before the acknowledgement": {Acked, []look{{a, 0, 15}}, ""},
		"after the acknowledgement":  {Acked, []look{{a, 0, 16}}, "lacks the 1"},
	} {
		expectError(t, name, reading{chainOf("", c.first, Acked), c.looks}.judge(), c.want)
	}
}

func TestABackupNeedsOneInstantForAllChains(t *testing.T) {
	chains := []*chain{chainOf("x", Acked, Acked, Acked), chainOf("y", Acked, Acked, Open)}
	for name, c := range map[string]struct {
		backup
		want string
	}{
		"empty":                      {backup{0, nil}, ""},
		"amid two writes":            {backup{16, map[string]int{"xa": 1, "xb": 2, "ya": 1}}, ""},
		"without an open write":      {backup{99, map[string]int{"xa": 3, "xb": 2, "ya": 1, "yb": 2}}, ""},
		"older than its start":       {backup{16, map[string]int{"xa": 1}}, "lacks the 1"},
		"one shard older":            {backup{0, map[string]int{"xb": 2, "ya": 1}}, "not of one instant"},
		"one chain older than other": {backup{0, map[string]int{"xa": 3, "xb": 2, "ya": 1}}, "lacks the 2"},
	} {
		expectError(t, name, c.judge(chains), c.want)
	}
}

func TestAFlushTakesAllMarksBeforeOneThatIsGone(t *testing.T) {
	older, newer := mark{"older", Result{Sent: 1, Ended: 2}}, mark{"newer", Result{Sent: 3, Ended: 4}}
	for name, c := range map[string]struct {
		unanswered    int
		gone, present mark
		want          string
	}{
		"between the two": {1, older, newer, ""},
		"in part":         {1, newer, older, "seen in part"},
		"without a flush": {0, older, newer, "was refused"},
	} {
		f, w := &flushing{unanswered: c.unanswered}, new(witness)
		f.saw(w, c.present, true, f.saw(w, c.gone, false, 0))
		w.expect(t, name, c.want)
	}
}

func TestASubscriberGetsEachNumberOnceAndInOrder(t *testing.T) {
	for numbers, want := range map[[3]int]string{
		{4, 5, 6}: "", {5, 6, 7}: "", {6, 7, 8}: "began at 6", {4, 4, 5}: "4 came after 4", {3, 5, 6}: "5 came after 3",
	} {
		l := listener{heard: map[string]int64{}, owed: map[string]int64{"k": 5}}
		var err error
		for i := 0; i < len(numbers) && err == nil; i++ {
			err = l.hear(array("message", newsChannel, fmt.Sprint("k ", numbers[i])))
		}
		expectError(t, fmt.Sprint(numbers), err, want)
	}
}

func TestTheWorkloadsReachEveryShard(t *testing.T) {
	l := LayoutOf(4)
	var reached []int
	for name := range Coordination(l) {
		for _, tag := range l.Homes(name) {
			reached = append(reached, l.Owner(tag))
		}
	}
	slices.Sort(reached)
	reached = slices.Compact(reached)
	if !slices.Equal(reached, l.Owners()) {
		t.Errorf("they reach only the shards %v", reached)
	}
}
