package simulation

import (
	"fmt"
	"math"
)

const (
	tokenBytes = 7
	// tokensPerKey keeps reads short.
	tokensPerKey = 60
)

// ledger checks linearizability as each reply comes in.
//
// Clients append unique tokens to a key. APPEND's reply gives a token's place, and GET
// gives the whole order, so there is nothing to search for: a history is linearizable
// if all agree on one order, and nothing falls before what had ended when it began.
type ledger struct {
	tag    string // of its keys
	keys   []*key
	tokens map[string]*token
	popped []string // from the queue that blocked clients wait on
}

type key struct {
	name   string
	order  map[int]*token // by place, from 1
	length int            // the most that any reply has shown
	issued int
}

type token struct {
	text string
	key  *key
	// Its place must be above after, and below before.
	after, before int
	place         int // 0 until seen
	refused       bool
}

func (l *ledger) init(tag string) { l.tag, l.tokens = tag, map[string]*token{} }

// current returns the key in use.
func (l *ledger) current() *key {
	if len(l.keys) == 0 || l.keys[len(l.keys)-1].issued >= tokensPerKey {
		l.keys = append(l.keys, &key{name: fmt.Sprint(l.tag, "k", len(l.keys)), order: map[int]*token{}})
	}
	return l.keys[len(l.keys)-1]
}

// issue returns a token that is about to be sent.
func (l *ledger) issue(k *key) *token {
	t := &token{text: fmt.Sprintf("%0*d,", tokenBytes-1, len(l.tokens)), key: k, after: k.length, before: math.MaxInt}
	l.tokens[t.text] = t
	k.issued++
	return t
}

// seenAt notes that a reply has shown t at that place.
func (t *token) seenAt(place int) error {
	if other := t.key.order[place]; other != nil && other != t {
		return t.violation("took the place of %s, which is lost", other.text)
	}
	if t.place != 0 && t.place != place {
		return t.violation("is at %d and at %d", t.place, place)
	}
	t.place, t.key.order[place], t.key.length = place, t, max(t.key.length, place)
	return t.check()
}

// check holds what is known of t against its place.
func (t *token) check() error {
	switch {
	case t.place == 0:
		return nil
	case t.refused:
		return t.violation("was refused, and applied")
	case t.place <= t.after:
		return t.violation("is at %d, though the key had %d before it", t.place, t.after)
	case t.place >= t.before:
		return t.violation("was uncertain, and took effect after the next write through its node")
	}
	return nil
}

func (t *token) violation(format string, args ...any) error {
	return fmt.Errorf("not linearizable: %s in %s %s", t.text, t.key.name, fmt.Sprintf(format, args...))
}

// read checks the value of a key that had at least that many tokens when the read began.
func (l *ledger) read(k *key, value string, atLeast int) error {
	if len(value)/tokenBytes < atLeast {
		return fmt.Errorf("not linearizable: %s has %d tokens, after it had %d", k.name, len(value)/tokenBytes, atLeast)
	}
	for at := 0; at < len(value); at += tokenBytes {
		t := l.tokens[value[at:min(len(value), at+tokenBytes)]]
		if t == nil || t.key != k {
			return fmt.Errorf("not linearizable: nobody wrote byte %d of %s, %q", at, k.name, value)
		}
		if err := t.seenAt(at/tokenBytes + 1); err != nil {
			return err
		}
	}
	return nil
}
