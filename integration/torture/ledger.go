package torture

import (
	"fmt"
	"sync"
)

// ledger follows unique elements into a collection and out of it.
type ledger struct {
	mu    sync.Mutex
	added map[string]outcome
	found map[string]int
	// openTakes may each have removed one element that no client saw.
	openTakes int
}

func (l *ledger) add(element string, o outcome) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.added == nil {
		l.added = map[string]outcome{}
	}
	l.added[element] = o
}

// produce pipelines depth commands that each add a new element.
func (l *ledger) produce(c *client, depth int, command func(element string) []string) {
	var elements []string
	var commands [][]string
	for range depth {
		element := c.unique()
		elements, commands = append(elements, element), append(commands, command(element))
	}
	for i, r := range c.pipeline(commands...) {
		l.add(elements[i], r.outcome)
	}
}

// find notes elements that a client took out, or that were left at the end.
func (l *ledger) find(elements ...string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.found == nil {
		l.found = map[string]int{}
	}
	for _, element := range elements {
		l.found[element]++
	}
}

// take notes a command that removes at most one element, and replies with it last.
func (l *ledger) take(r result) {
	switch elems := r.reply.Elems; {
	case r.outcome == open:
		l.mu.Lock()
		defer l.mu.Unlock()
		l.openTakes++
	case r.outcome == refused || r.reply.Null:
	case len(elems) > 0:
		l.find(elems[len(elems)-1].Text)
	default:
		l.find(r.reply.Text)
	}
}

// imbalances returns what was lost, doubled, or made from nothing.
func (l *ledger) imbalances() (problems []string) {
	for element, count := range l.found {
		if count > 1 {
			problems = append(problems, fmt.Sprintf("%s was doubled: found %d times", element, count))
		}
		if l.added[element] == refused {
			problems = append(problems, element+" was refused or never sent, yet took effect")
		}
	}
	var missing []string
	for element, o := range l.added {
		if o == acked && l.found[element] == 0 {
			missing = append(missing, element)
		}
	}
	if len(missing) > l.openTakes {
		problems = append(problems, fmt.Sprintf("%d acknowledged elements were lost, among them %s; open commands explain %d", len(missing), missing[0], l.openTakes))
	}
	return problems
}

func (l *ledger) balance(c *client, what string) {
	for _, problem := range l.imbalances() {
		c.violated("%s: %s", what, problem)
	}
}
