package sentinel

import (
	"net"
	"slices"

	"github.com/redoubt-kv/redoubt/api/internal/admin"
)

// Event is a message of Sentinel's.
type Event struct{ Channel, Text string }

func hostAndPort(addr string) string {
	host, port, _ := net.SplitHostPort(addr)
	return host + " " + port
}

// changes returns the events that lead from one view to the next.
func changes(old, next View) (events []Event) {
	if next.Master.ID == "" {
		return nil
	}
	master := next.Name + " " + hostAndPort(next.Master.Addr)
	switched := old.Master.ID != "" && old.Master.Addr != next.Master.Addr
	if switched {
		events = append(events, Event{"+switch-master", next.Name + " " + hostAndPort(old.Master.Addr) + " " + hostAndPort(next.Master.Addr)})
	}
	events = appendHealth(events, old.Master.Down() && !switched, next.Master.Down(), "master "+master)
	events = appendChanges(events, "+slave", old.Replicas(), next.Replicas(), next.Master.ID, func(m Member) string {
		return "slave " + m.Addr + " " + hostAndPort(m.Addr) + " @ " + master
	})
	return appendChanges(events, "+sentinel", old.Sentinels(), next.Sentinels(), "", func(m Member) string {
		return "sentinel " + admin.RedisID(m.ID) + " " + hostAndPort(m.SentinelAddr) + " @ " + master
	})
}

// appendChanges compares two lists of instances. Sentinel has no event for one
// that is removed or has moved, so that is reported as down, unless it was promoted.
func appendChanges(events []Event, added string, old, next []Member, promoted string, text func(Member) string) []Event {
	find := func(in []Member, m Member) int {
		return slices.IndexFunc(in, func(other Member) bool { return text(other) == text(m) })
	}
	for _, m := range old {
		if find(next, m) < 0 && m.ID != promoted {
			events = appendHealth(events, m.Down(), true, text(m))
		}
	}
	for _, m := range next {
		i := find(old, m)
		if i < 0 {
			events = append(events, Event{added, text(m)})
		}
		events = appendHealth(events, i >= 0 && old[i].Down(), m.Down(), text(m))
	}
	return events
}

func appendHealth(events []Event, wasDown, down bool, text string) []Event {
	switch {
	case down && !wasDown:
		return append(events, Event{"+sdown", text})
	case wasDown && !down:
		return append(events, Event{"-sdown", text})
	}
	return events
}
