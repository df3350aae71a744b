package replica

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"slices"
	"strconv"
	"strings"

	"github.com/redoubt-kv/redoubt/cmd/internal/printable"
	"github.com/redoubt-kv/redoubt/engine/slot"
)

// node is a line of CLUSTER NODES.
type node struct {
	id       string
	ip, port string // ip is empty while a node has met no other
	hostname string // if it announces one
	epoch    string // rises when it takes slots over
	moving   string // a slot that it is importing or migrating, which only it reports
}

func (n *node) addr() string { return net.JoinHostPort(n.ip, n.port) }

// span is slots and their master.
type span struct {
	slot.Range
	owner *node
}

// view is a Redis Cluster as one of its nodes sees it.
type view struct {
	self  *node
	spans []span // in order
}

// parseNodes reads the reply to CLUSTER NODES.
func parseNodes(text string) (v view, _ error) {
	for line := range strings.Lines(text) {
		err := v.add(strings.Fields(line))
		if err != nil {
			return v, fmt.Errorf("unexpected line of CLUSTER NODES, %.120q: %w", line, err)
		}
	}
	if v.self == nil {
		return v, errors.New("CLUSTER NODES does not list the node itself")
	}
	slices.SortFunc(v.spans, func(a, b span) int { return cmp.Compare(a.First, b.First) })
	return v, nil
}

// add takes the fields: id ip:port@bus[,hostname,...] flags master ping pong epoch link slots...
func (v *view) add(fields []string) error {
	const flagsAt, epochAt, slotsAt = 2, 6, 8
	if len(fields) < slotsAt {
		return errors.New("it is too short")
	}
	addr, extras, _ := strings.Cut(fields[1], ",")
	addr, _, _ = strings.Cut(addr, "@")
	colon := strings.LastIndex(addr, ":") // an IPv6 address has no brackets here
	if colon < 0 || printable.Text(addr) != addr {
		return errors.New("it has no address")
	}
	n := &node{id: fields[0], ip: addr[:colon], port: addr[colon+1:], epoch: fields[epochAt]}
	n.hostname, _, _ = strings.Cut(extras, ",")
	if slices.Contains(strings.Split(fields[flagsAt], ","), "myself") {
		v.self = n
	}
	for _, field := range fields[slotsAt:] {
		firstText, lastText, isRange := strings.Cut(strings.TrimPrefix(field, "["), "-")
		moving := strings.HasPrefix(field, "[") // [slot->-id] or [slot-<-id]
		if moving || !isRange {
			lastText = firstText
		}
		first, firstErr := strconv.Atoi(firstText)
		last, lastErr := strconv.Atoi(lastText)
		switch {
		case firstErr != nil || lastErr != nil || first > last || last >= slot.Count:
			return errors.New("it has a bad slot")
		case moving:
			n.moving = firstText
		default:
			v.spans = append(v.spans, span{slot.Range{First: first, Last: last}, n})
		}
	}
	return nil
}

// checkCoverage fails unless every slot has one master.
func (v view) checkCoverage() error {
	next := 0
	for _, s := range append(slices.Clip(v.spans), span{Range: slot.Range{First: slot.Count}}) {
		if s.First < next {
			return fmt.Errorf("slot %d has two masters", s.First)
		}
		if s.First > next {
			return fmt.Errorf("slots %d to %d have no master", next, s.First-1)
		}
		next = s.Last + 1
	}
	return nil
}

// owner returns the master of a slot, or nil.
func (v view) owner(number int) *node {
	i, _ := slices.BinarySearchFunc(v.spans, number, func(s span, number int) int { return cmp.Compare(s.Last, number) })
	if i == len(v.spans) || v.spans[i].First > number {
		return nil
	}
	return v.spans[i].owner
}

// differenceFrom names a slot that has another master than in was, which covers all
// slots. It returns "" if there is none.
func (v view) differenceFrom(was view) string {
	for _, s := range slices.Concat(was.spans, v.spans) {
		for _, number := range []int{s.First, (s.Last + 1) % slot.Count} { // where an owner can change
			before, now := was.owner(number), v.owner(number)
			if now == nil {
				return fmt.Sprintf("slot %d has no master", number)
			}
			if now.id != before.id {
				return fmt.Sprintf("slot %d is at %s instead of %s", number, now.addr(), before.addr())
			}
		}
	}
	return ""
}
