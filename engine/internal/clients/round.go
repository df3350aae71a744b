package clients

import (
	"container/heap"
	"math"
	"strings"

	"github.com/redoubt-kv/redoubt/engine/internal/cost"
)

// Charger is told of work as it is done, in steps.
type Charger interface{ Charge(steps int64) }

// Round is the caller's side of serving the queues of one ready key.
type Round struct {
	Key Key
	// Prepare is called once before any Select, and not at all if no queue selects.
	Prepare func()
	// HasType reports whether the key now holds a value of that type.
	HasType func(keyType string) bool
	// Select picks the subjects to try, for an Interest that selects. All their waiters are tried.
	// In any other queue the waiters of a subject compete, and are tried until one blocks again.
	Select func(interest Interest, pick *Selection)
	// Retry runs a waiter's command again. If that ends, it releases the waiter and returns true.
	Retry func(w *Waiter) (ended bool)
	// TryAll has competing waiters tried even after one has blocked again.
	TryAll bool
}

func (r *Round) suits(q *queue) bool { return q.keyType == "" || r.HasType(q.keyType) }

// Serve tries, in order of arrival, the queued waiters that the change of r.Key may serve.
// A Selection keeps charger. As a field of r, it would move all of r's closures to the heap.
func (ws *Waiters) Serve(r *Round, charger Charger) {
	first := ws.queues[r.Key.DB].m[r.Key.Name]
	if first == nil {
		return
	}
	var due dueHeap
	selections := ws.selectDue(r, charger, first, &due)
	heap.Init(&due)
	for tried := uint64(0); len(due) > 0; {
		m := due[0]
		goesOn := r.suits(m.queue)
		if goesOn && m.arrival > tried { // a command that names the key twice can be a member twice
			tried = m.arrival
			goesOn = r.Retry(m.waiter) || m.queue.selects() || r.TryAll
		}
		if goesOn {
			m.arrival++
			due[0], goesOn = ws.seek(m)
		}
		if goesOn && due[0].subject == m.subject {
			heap.Fix(&due, 0)
		} else {
			due[0] = m
			heap.Pop(&due)
		}
	}
	for _, pick := range selections {
		pick.queue.progress, pick.queue.upToArrival = pick.Progress, ws.arrivals
	}
}

// selectDue fills due from a key's queues, and returns the Selection of each that selects.
func (ws *Waiters) selectDue(r *Round, charger Charger, first *queue, due *dueHeap) (selections []*Selection) {
	for q := first; q != nil; q = q.next {
		if q.selects() {
			r.Prepare()
			break
		}
	}
	for q := first; q != nil; q = q.next {
		switch {
		case !r.suits(q):
		case q.selects():
			pick := &Selection{Progress: q.progress, waiters: ws, charger: charger, queue: q, due: due}
			r.Select(q.interest, pick)
			selections = append(selections, pick)
		default:
			pick := Selection{waiters: ws, charger: charger, queue: q, due: due}
			pick.All()
		}
	}
	return selections
}

// dueHeap holds the next member of each subject that is due a try, earliest arrival first.
type dueHeap []member

func (h dueHeap) Len() int      { return len(h) }
func (h dueHeap) Swap(i, j int) { h[i], h[j] = h[j], h[i] }
func (h *dueHeap) Push(x any)   { *h = append(*h, x.(member)) }

func (h dueHeap) Less(i, j int) bool {
	return h[i].arrival < h[j].arrival || h[i].arrival == h[j].arrival && h[i].subject < h[j].subject
}

func (h *dueHeap) Pop() any {
	*h = (*h)[:len(*h)-1]
	return nil
}

// Selection is the subjects at one key whose commands are due another try.
type Selection struct {
	// Progress comes in as the Wait.Progress that all the commands have reached. It may be
	// advanced for them, also for those that are passed over. They must then have one key.
	Progress uint64

	waiters *Waiters
	charger Charger
	queue   *queue
	due     *dueHeap
	picked  map[string]bool // by PrefixesOf
}

// All picks every subject.
func (p *Selection) All() { p.while(func(string) bool { return true }) }

// Below picks the subjects that sort before limit.
func (p *Selection) Below(limit string) {
	p.while(func(subject string) bool { return subject < limit })
}

func (p *Selection) while(wanted func(subject string) bool) {
	from := member{queue: p.queue}
	for {
		p.charger.Charge(cost.LookupSteps)
		m, found := p.waiters.seek(from)
		if !found || !wanted(m.subject) {
			return
		}
		*p.due = append(*p.due, m)
		from.subject, from.arrival = m.subject, math.MaxUint64
	}
}

// PrefixesOf picks the subjects that text begins with. It may be called for several texts.
func (p *Selection) PrefixesOf(text string) {
	prefixesOf(text, p.charger, p.floor, func(subject string) {
		if p.picked == nil {
			p.picked = map[string]bool{}
		}
		if !p.picked[subject] {
			first, _ := p.waiters.seek(member{queue: p.queue, subject: subject})
			*p.due, p.picked[subject] = append(*p.due, first), true
		}
	})
}

func (p *Selection) floor(text string) (subject string, found bool) {
	p.waiters.members.Descend(member{queue: p.queue, subject: text, arrival: math.MaxUint64}, func(m member) bool {
		subject, found = m.subject, m.queue == p.queue
		return false
	})
	return subject, found
}

// prefixesOf visits the strings of an ordered set that text begins with, longest first, and
// passes over the others in runs. floor returns the set's last string that is not above its argument.
func prefixesOf(text string, charger Charger, floor func(string) (string, bool), visit func(prefix string)) {
	for {
		charger.Charge(cost.KeySteps(len(text)))
		below, found := floor(text)
		if !found {
			return
		}
		if !strings.HasPrefix(text, below) {
			shared := 0
			for below[shared] == text[shared] { // it is lower and no prefix, so they part before either ends
				shared++
			}
			charger.Charge(int64(shared / cost.GlobStepsPerWork))
			text = text[:shared]
			continue
		}
		visit(below)
		if below == "" {
			return
		}
		text = text[:len(below)-1]
	}
}
