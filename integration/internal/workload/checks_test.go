package workload

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/redoubt-kv/redoubt/integration/internal/cluster"
)

// The simulation's planted bugs show that each workload can fail. The tests here
// draw the line between histories that are odd and those that are wrong.

// witness is a Client that only takes down violations.
type witness struct {
	Client
	violations string
}

func (*witness) ClockSlack() time.Duration { return 1 }

func (w *witness) Violated(format string, args ...any) {
	w.violations += fmt.Sprintf(format, args...)
}

// expect wants a violation that has the text, or none if that is empty.
func (w *witness) expect(t *testing.T, name, text string) {
	t.Helper()
	if !strings.Contains(w.violations, text) || text == "" && w.violations != "" {
		t.Errorf("%s: got %q, want %q", name, w.violations, text)
	}
}

func array(texts ...string) (r cluster.Reply) {
	for _, text := range texts {
		r.Elems = append(r.Elems, cluster.Reply{Text: text})
	}
	return r
}

func TestALeaseMayNeitherReturnNorEndEarly(t *testing.T) {
	type look struct {
		sent, ended time.Duration
		alive       bool
	}
	for name, c := range map[string]struct {
		revoked time.Duration
		looks   []look
		want    string
	}{
		"lapses":              {never, []look{{11, 12, true}, {19, 20, false}}, ""},
		"within the slack":    {never, []look{{18, 19, false}}, ""},
		"ends early":          {never, []look{{17, 18, false}}, "ended early"},
		"is revoked":          {12, []look{{11, 13, false}}, ""},
		"is revoked too late": {14, []look{{11, 13, false}}, "ended early"},
		"overlapping reads":   {never, []look{{20, 23, false}, {22, 24, true}}, ""},
		"returns":             {never, []look{{20, 21, false}, {22, 23, true}}, "was back"},
	} {
		l, w := &lease{renewed: 10, ttl: 10, revoked: c.revoked, over: never}, new(witness)
		for _, each := range c.looks {
			l.saw(w, Result{Sent: each.sent, Ended: each.ended}, each.alive)
		}
		w.expect(t, name, c.want)
	}
}

func TestATokenMayNeitherGoBackNorEndUnreleased(t *testing.T) {
	for name, c := range map[string]struct {
		before   knowledge
		released bool
		seen     int64
		want     string
	}{
		"stays":           {knowledge{newest: 5, over: 4}, false, 5, ""},
		"moves on":        {knowledge{newest: 5, over: 4}, true, 6, ""},
		"ends unreleased": {knowledge{newest: 5, over: 4}, false, 6, "nobody released it"},
		"goes back":       {knowledge{newest: 5, over: 3}, true, 4, "went back"},
		"returns":         {knowledge{newest: 5, over: 5}, true, 5, "went back"},
	} {
		f, w := newFencing(""), new(witness)
		f.released[5] = c.released
		f.sawHolder(w, c.before, c.seen)
		w.expect(t, name, c.want)
	}
}

func TestTheQueueNamesOnlyThoseWhoMayWait(t *testing.T) {
	f := newFencing("")
	f.guests = map[string]int{"waits": 0, "left": 1, "leaving": 2}
	for queue, want := range map[string]string{
		"w waits": "", "waits leaving": "", "waits left": "does not wait", "waits stranger": "does not wait", "waits": "not as long",
	} {
		info, w := array("waiters", "2", "queue"), new(witness)
		info.Elems = append(info.Elems, array(strings.Fields(queue)...))
		f.checkQueue(w, knowledge{answered: 1}, info)
		w.expect(t, queue, want)
	}
}
