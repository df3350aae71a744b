package core

import (
	"container/heap"
	"math"
)

// Interest lets a change of a key pass over the blocked commands that it cannot serve, so
// that they cost nothing. Each of them waits under a subject, such as a consumer group.
// Commands without an Interest share one subject.
type Interest struct {
	// Subjects fills in the subject for each of Wait.Keys, given Wait.Args, which it may
	// keep. Those can come from a damaged snapshot.
	Subjects func(args, subjects [][]byte)
	// Select picks the subjects that the changed key may serve. All their commands are
	// tried. Without Select, the commands of each subject compete for what the key holds,
	// and are tried only until one blocks again. It may only Peek and Charge.
	Select func(c *Ctx, key []byte, pick *Selection)
}

// Selection is the subjects at one key whose commands are due another try.
type Selection struct {
	// Progress comes in as the Wait.Progress that all the commands have reached. Select
	// may advance it for them, also for those that it passes over. They must have one key.
	Progress uint64

	c      *Ctx
	queue  *queue
	due    *turns
	picked map[string]bool // by PrefixesOf
}

// All picks every subject.
func (p *Selection) All() { p.while(func(string) bool { return true }) }

// Below picks the subjects that sort before limit.
func (p *Selection) Below(limit string) {
	p.while(func(subject string) bool { return subject < limit })
}

func (p *Selection) while(wanted func(subject string) bool) {
	from := seat{queue: p.queue}
	for {
		p.c.Charge(LookupSteps)
		at, found := p.c.waiters.seatFrom(from)
		if !found || !wanted(at.subject) {
			return
		}
		*p.due = append(*p.due, at)
		from.subject, from.arrival = at.subject, math.MaxUint64
	}
}

// PrefixesOf picks the subjects that text begins with. It may be called for several texts.
func (p *Selection) PrefixesOf(text string) {
	p.c.prefixesOf(text, p.floor, func(subject string) {
		if p.picked == nil {
			p.picked = map[string]bool{}
		}
		if !p.picked[subject] {
			first, _ := p.c.waiters.seatFrom(seat{queue: p.queue, subject: subject})
			*p.due, p.picked[subject] = append(*p.due, first), true
		}
	})
}

func (p *Selection) floor(text string) (subject string, found bool) {
	p.c.waiters.seats.Descend(seat{queue: p.queue, subject: text, arrival: math.MaxUint64}, func(at seat) bool {
		subject, found = at.subject, at.queue == p.queue
		return false
	})
	return subject, found
}

func (q *queue) selects() bool { return q.interest != nil && q.interest.Select != nil }

// turns is a heap of the next seat of each subject that is due, earliest arrival first.
type turns []seat

func (t turns) Len() int      { return len(t) }
func (t turns) Swap(i, j int) { t[i], t[j] = t[j], t[i] }
func (t *turns) Push(x any)   { *t = append(*t, x.(seat)) }

func (t turns) Less(i, j int) bool {
	return t[i].arrival < t[j].arrival || t[i].arrival == t[j].arrival && t[i].subject < t[j].subject
}

func (t *turns) Pop() any {
	*t = (*t)[:len(*t)-1]
	return nil
}

// serveQueues tries the waiters that a change of k may serve, in order of arrival.
func (r *Runner) serveQueues(s *State, k dbKey) {
	ws := s.waiters
	first := ws.byKey[k.db].m[k.key]
	if first == nil {
		return
	}
	var due turns
	selections := r.selectWaiters(s, k, first, &due)
	heap.Init(&due)
	for tried := uint64(0); len(due) > 0; {
		at := due[0]
		goesOn := s.suits(k, at.queue)
		if goesOn && at.arrival > tried { // a command that names the key twice can have two seats
			tried = at.arrival
			goesOn = r.retry(s, at.waiter, false) || at.queue.selects() || s.Table.triesEveryWaiter()
		}
		if goesOn {
			at.arrival++
			due[0], goesOn = ws.seatFrom(at)
		}
		if goesOn && due[0].subject == at.subject {
			heap.Fix(&due, 0)
		} else {
			due[0] = at
			heap.Pop(&due)
		}
	}
	for _, pick := range selections {
		pick.queue.progress, pick.queue.upToArrival = pick.Progress, ws.arrivals
	}
}

// selectWaiters fills due from the queues of k, and returns what each Interest.Select has made of its queue.
func (r *Runner) selectWaiters(s *State, k dbKey, first *queue, due *turns) (selections []*Selection) {
	c := &r.c
	for q := first; q != nil; q = q.next {
		if q.selects() { // once for all, or an expiry would make their order matter
			c = r.logged(s, nil, nil)
			c.DB = k.db
			c.Peek(View(k.key))
			c.settle()
			break
		}
	}
	for q := first; q != nil; q = q.next {
		switch {
		case !s.suits(k, q):
		case q.selects():
			pick := &Selection{Progress: q.progress, c: c, queue: q, due: due}
			q.interest.Select(c, View(k.key), pick)
			selections = append(selections, pick)
		default:
			pick := Selection{c: c, queue: q, due: due}
			pick.All()
		}
	}
	return selections
}

// suits reports whether k has the type that the waiters of q need.
func (s *State) suits(k dbKey, q *queue) bool {
	if q.keyType == "" {
		return true
	}
	e, found := s.dbs[k.db].keys.Get(View(k.key))
	return found && e.Type() == q.keyType
}
