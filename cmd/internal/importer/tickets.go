package importer

import (
	"context"
	"fmt"
	"maps"
	"slices"

	"github.com/redis/go-redis/v9"
)

// This file writes to a sharded cluster, where a transaction has one slot. The marker does
// not serve there: each slot would need its own, and a connection can watch only one.
//
// Instead each transaction has a ticket: a lock in its slot, taken beforehand, that it is
// guarded by and releases. However many copies of it are on their way, only the first finds
// the ticket. So it is sent again until it is answered, and leaves no key behind.

const ticketOwner = "redoubt-import"

// slotTransaction is steps of one slot and database, in order. With a SELECT inside, it
// would not share its commit with the next.
type slotTransaction struct {
	ticket keyName
	steps  []step
}

// applyBySlot runs steps that fit in one transaction on an unsharded cluster. Only those of
// one slot and database keep their order, and those without a key keep their place.
func (t *target) applyBySlot(ctx context.Context, steps []step) error {
	for len(steps) > 0 {
		var err error
		n := slices.IndexFunc(steps, func(s step) bool { return s.key == nil })
		switch {
		case n < 0:
			return t.applyKeyed(ctx, steps)
		case n > 0:
			err = t.applyKeyed(ctx, steps[:n])
		default:
			n, err = 1, t.applyKeyless(ctx, steps[0])
		}
		if err != nil {
			return err
		}
		steps = steps[n:]
	}
	return nil
}

// applyKeyless sends a step that no ticket can guard, and that does no harm if repeated.
func (t *target) applyKeyless(ctx context.Context, s step) error {
	commands, _ := withSelects([]step{s})
	var refusal error
	attempts := 0
	err := t.retry(ctx, func() error {
		t.wrote = true
		attempts++
		replies, err := t.exchange(s.bytes(), commands...)
		if err == nil {
			refusal, _ = replies[0].(error)
		}
		return err
	})
	if err != nil {
		return err
	}
	if attempts > 1 && s.ifRepeated != "" && redis.HasErrorPrefix(refusal, s.ifRepeated) {
		refusal = nil
	}
	return s.done(refusal)
}

// applyKeyed sends a pipeline for each shard, since one waits for a commit at each change of shard.
func (t *target) applyKeyed(ctx context.Context, steps []step) error {
	byTicket, byShard := map[keyName]*slotTransaction{}, map[int][]*slotTransaction{}
	for _, s := range steps {
		number := slotOf(*s.key)
		ticket := keyName{s.db, t.marker + t.layout.tags[number]}
		tx := byTicket[ticket]
		if tx == nil {
			tx = &slotTransaction{ticket: ticket}
			shard := t.layout.shards[number]
			byTicket[ticket], byShard[shard] = tx, append(byShard[shard], tx)
		}
		tx.steps = append(tx.steps, s)
	}
	for _, shard := range slices.Sorted(maps.Keys(byShard)) {
		var err error
		for pending := byShard[shard]; len(pending) > 0 && err == nil; {
			pending, err = t.commitEach(ctx, pending)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// commitEach applies transactions that have a ticket each. It returns those that found their
// ticket removed by someone else, as by a flush, and so were not applied.
func (t *target) commitEach(ctx context.Context, txs []*slotTransaction) (voided []*slotTransaction, _ error) {
	tokens, err := t.takeTickets(ctx, txs)
	if err != nil {
		return nil, err
	}
	var steps []step
	ends, workBytes := make([]int, len(txs)), 0
	for i, tx := range txs {
		db, ticket := tx.ticket.db, tx.ticket.key
		steps = append(steps, step{db: db, args: words("MULTI")}, step{db: db, args: words("LOCK.GUARD", ticket, fmt.Sprint(tokens[i]))})
		steps = append(steps, tx.steps...)
		steps = append(steps, step{db: db, args: words("LOCK.RELEASE", ticket, ticketOwner)}, step{db: db, args: words("EXEC")})
		ends[i] = len(steps) - 1
		for _, s := range tx.steps {
			workBytes += s.bytes() + s.workBytes
		}
	}
	pipeline, places := withSelects(steps)
	var all []any
	attempts := 0
	err = t.retry(ctx, func() (err error) {
		t.wrote = true
		attempts++
		all, err = t.exchange(workBytes, pipeline...)
		return err
	})
	if err != nil {
		return nil, err
	}
	failure := firstError(all)
	for i, tx := range txs {
		replies, _ := all[places[ends[i]]].([]any)
		if _, refused := all[places[ends[i]]].(error); refused {
			continue
		}
		if replies == nil && attempts == 1 {
			voided = append(voided, tx)
			continue
		}
		err = tx.conclude(replies)
		if failure == nil {
			failure = err
		}
	}
	if failure == nil {
		t.tickets = nil
	}
	return voided, failure
}

// conclude tells the steps their replies, which follow the guard's. If an earlier attempt
// has used the ticket, there are none.
func (tx *slotTransaction) conclude(replies []any) error {
	for i, s := range tx.steps {
		refusal := errReplyLost
		if replies != nil {
			refusal, _ = replies[1+i].(error)
		}
		err := s.done(refusal)
		if err != nil {
			return err
		}
	}
	return nil
}

// takeTickets returns a token for each transaction. Asking again gives the same.
func (t *target) takeTickets(ctx context.Context, txs []*slotTransaction) ([]any, error) {
	ttl := markerTTL + max(t.options.RetryFor, 0) // a ticket that lapsed would pass for used
	steps := make([]step, len(txs))
	t.tickets = make([]keyName, len(txs))
	for i, tx := range txs {
		t.tickets[i] = tx.ticket
		steps[i] = step{db: tx.ticket.db, args: words("LOCK.ACQUIRE", tx.ticket.key, ticketOwner, fmt.Sprint(ttl.Milliseconds()))}
	}
	commands, places := withSelects(steps)
	replies, err := t.ask(ctx, commands...)
	if err != nil {
		return nil, err
	}
	tokens := make([]any, len(txs))
	for i, tx := range txs {
		tokens[i] = replies[places[i]]
		if tokens[i] == nil {
			return nil, fmt.Errorf("someone else has locked the import's %v", tx.ticket)
		}
	}
	return tokens, nil
}
