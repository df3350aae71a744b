package shards

import (
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/redoubt-kv/redoubt/raftnode/internal/group"
	"github.com/redoubt-kv/redoubt/raftnode/internal/host"
	"github.com/redoubt-kv/redoubt/raftnode/internal/roster"
	"github.com/redoubt-kv/redoubt/raftnode/internal/survey"
	"github.com/redoubt-kv/redoubt/raftnode/internal/timing"
)

// While a member has never answered, the first hurriedRounds follow each other after hurriedPause.
// Nodes that start together so know each other by the time that they serve.
const (
	hurriedRounds = 100
	hurriedPause  = 50 * time.Millisecond
)

// Contact is a member as this node last heard of it.
type Contact struct {
	ID, Name string
	// The addresses are for clients, and empty until the member has answered once.
	Addr, ClusterAddr, SentinelAddr string
	// Reachable says that it answered the last time that it was asked.
	Reachable bool
}

// Contacts knows where clients reach each member. Every node asks the others itself, at each
// pulse, so that this needs no leader.
type Contacts struct {
	host    *host.Host
	control *group.Group

	wanted chan struct{} // closed once anything has a use for them
	want   func()
	list   atomic.Pointer[[]Contact] // never nil
}

func newContacts(h *host.Host, control *group.Group) *Contacts {
	c := &Contacts{host: h, control: control, wanted: make(chan struct{})}
	c.want = sync.OnceFunc(func() { close(c.wanted) })
	c.list.Store(&[]Contact{contactOf(h.Status())})
	if h.Config.ClusterAddr != "" {
		c.want()
	}
	return c
}

func contactOf(s survey.Status) Contact {
	return Contact{ID: s.ID, Name: s.Name, Addr: s.Addr, ClusterAddr: s.ClusterAddr, SentinelAddr: s.SentinelAddr, Reachable: true}
}

// All returns every member. The caller must not change the list.
func (c *Contacts) All() []Contact {
	c.want()
	return *c.list.Load()
}

// Find returns the member with that ID.
func (c *Contacts) Find(id string) (Contact, bool) {
	all := c.All()
	i := slices.IndexFunc(all, func(contact Contact) bool { return contact.ID == id })
	if i < 0 {
		return Contact{}, false
	}
	return all[i], true
}

func (c *Contacts) run() {
	ctx := c.host.Context()
	for _, needed := range []<-chan struct{}{c.wanted, c.control.Found()} {
		select {
		case <-needed:
		case <-ctx.Done():
			return
		}
	}
	for round := 0; ctx.Err() == nil; round++ {
		complete := c.refresh()
		if !complete && round < hurriedRounds {
			timing.Pause(ctx, hurriedPause)
		} else {
			timing.Pause(ctx, c.host.Clock.UntilPulse())
		}
	}
}

// refresh asks all members, and reports whether it has ever heard of each.
func (c *Contacts) refresh() (complete bool) {
	members, reports := c.control.Survey(survey.Verdict{Brief: true}, c.host.Config.Timeouts.Election)
	if len(members) == 0 {
		return false
	}
	list := make([]Contact, len(members))
	complete = true
	for i, s := range members {
		id := string(s.ID)
		if reports.Has(id) {
			list[i] = contactOf(reports[id].Status)
			continue
		}
		list[i], _ = c.Find(id)
		list[i].ID, list[i].Name, list[i].Reachable = id, roster.NameOf(id), false
		complete = complete && list[i].Addr != ""
	}
	c.list.Store(&list)
	return complete
}
