package torture

import (
	"strings"
	"testing"
	"time"

	"github.com/anishathalye/porcupine"

	"github.com/redoubt-kv/redoubt/integration/internal/cluster"
)

func answered(sent, ended time.Duration, text string) result {
	return result{acked, cluster.Reply{Text: text}, sent, ended}
}

func TestAnOpenWriteMayTakeEffectLateButNotBeUndone(t *testing.T) {
	set := func(value string) operation {
		return operation{apply: func(string) (string, string) { return value, "OK" }}
	}
	history := []event{{set("a"), answered(1, 2, "OK"), 0}, {set("b"), result{outcome: open, sent: 3, ended: never}, 0}}
	for i, c := range []struct {
		reads string
		want  porcupine.CheckResult
	}{{"a", porcupine.Ok}, {"b", porcupine.Ok}, {"a", porcupine.Illegal}} {
		at := time.Duration(10 * (i + 1))
		history = append(history, event{get("k"), answered(at, at+1, c.reads), 1})
		if got, _ := linearize(history); got != c.want {
			t.Errorf("read %d is %s, want %s", i, got, c.want)
		}
	}
}

func TestTheLedgerFindsWhatDoesNotAddUp(t *testing.T) {
	for name, c := range map[string]struct {
		added               outcome
		found, open, faults int
	}{
		"kept": {acked, 1, 0, 0}, "lost": {acked, 0, 0, 1}, "taken unseen": {acked, 0, 1, 0}, "doubled": {open, 2, 1, 1},
		"never arrived": {open, 0, 0, 0}, "refused yet applied": {refused, 1, 0, 1},
	} {
		l := ledger{added: map[string]outcome{"x": c.added}, found: map[string]int{}, openTakes: c.open}
		for range c.found {
			l.find("x")
		}
		if got := l.imbalances(); len(got) != c.faults {
			t.Errorf("%s: %q", name, got)
		}
	}
}

func TestAKeyMayNeitherReturnNorGoEarly(t *testing.T) {
	for name, c := range map[string]struct {
		ttl   time.Duration
		looks []look
		sound bool
	}{
		"expires":           {1, []look{{1, 3, false}, {4, 5, true}, {6, 7, false}}, true},
		"overlapping reads": {1, []look{{4, 7, false}, {5, 8, true}}, true},
		"returns":           {1, []look{{4, 5, false}, {6, 7, true}}, false},
		"goes early":        {longTTL, []look{{4, 5, false}}, false},
	} {
		k := expiringKey{ttl: c.ttl, set: answered(1, 2, "OK"), looks: c.looks}
		if err := k.judge(); (err == nil) != c.sound {
			t.Errorf("%s: %v", name, err)
		}
	}
}

func TestAMajorityMustBeLinkedPairwise(t *testing.T) {
	for links, want := range map[string]bool{"ab ac ad ae": false, "ab bc cd de ae": false, "ab bd be de": true} {
		linked := func(a, b string) bool { return strings.Contains(links, a+b) }
		if got := hasClique([]string{"a", "b", "c", "d", "e"}, 3, linked); got != want {
			t.Errorf("with the links %s: %v, want %v", links, got, want)
		}
	}
}

func TestACommandIsOverdueOnlyWhileItsNodeRuns(t *testing.T) {
	var w wait
	w.begin(cmd("GET", "k"))
	for i, c := range []struct{ runs, overdue bool }{{true, false}, {false, false}, {true, false}, {true, true}, {true, false}} {
		if got := w.tick(c.runs, 1) != nil; got != c.overdue {
			t.Errorf("tick %d reports overdue: %v", i, got)
		}
	}
}
