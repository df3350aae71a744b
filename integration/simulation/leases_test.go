package simulation

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/redoubt-kv/redoubt/integration/internal/cluster"
	"github.com/redoubt-kv/redoubt/integration/internal/simnet"
)

const (
	leaseTTL = 5 * time.Second
	// outageCost is the most that an outage may take from a lease.
	outageCost = time.Second
)

// freeze lets nothing in or out of machines, neither by their links to other nodes nor by
// their disks. Unlike a process that is stopped, their nodes still see time pass.
func (s script) freeze(victims ...*machine) (thaw func()) {
	cut := simnet.Link{Cut: true}
	ends := []func(){s.links(victims, s.machines, cut), s.links(s.machines, victims, cut), s.stallDisks(victims...)}
	return together(ends...)
}

func (s script) stallDisks(victims ...*machine) (end func()) {
	return s.disks(victims, func(h *hardware) { h.syncTime = stall })
}

func together(ends ...func()) func() {
	return func() {
		for _, end := range ends {
			end()
		}
	}
}

func (s script) founding() []*machine { return s.machines[:s.founders] }

// register stores the path "leased" under a new lease, and "plain" with as long a time to live.
func (s script) register(m *machine) (id string) {
	ttl := fmt.Sprint(leaseTTL.Milliseconds())
	id = m.do("LEASE.GRANT", "lease", ttl).Text
	for _, command := range [][]string{{"leased", "up", "LEASE", "lease", id}, {"plain", "up", "PX", ttl}} {
		r := m.do(append([]string{"CFG.SET", "services"}, command...)...)
		s.require(r.Kind == ':', "registering %s: %v", command[0], r)
	}
	return id
}

// registered returns the paths that are there, once m answers.
func (s script) registered(m *machine) string {
	var paths []string
	if listing := s.insist(m, "CFG.LIST", "services").Elems; len(listing) > 0 {
		for _, entry := range listing[1].Elems {
			paths = append(paths, entry.Elems[0].Text)
		}
	}
	return strings.Join(paths, " ")
}

func (s script) insist(m *machine, args ...string) (r cluster.Reply) {
	answered := s.await(promptBound, func() bool {
		r = m.do(args...)
		return r.Kind != 0 && r.Err() == nil
	})
	s.require(answered, "%s answers %q with %v", m, args, r)
	return r
}

// leaseAfterOutage waits for service. It returns what is left of the lease a second later, when
// all entries from the outage have been applied, and what the outage has taken from it.
func (s script) leaseAfterOutage(m *machine) (left, cost time.Duration) {
	s.insist(m, "LEASE.INFO", "lease")
	s.sleep(time.Second)
	if info := s.insist(m, "LEASE.INFO", "lease").Elems; len(info) > 0 {
		left = time.Duration(info[5].Int()) * time.Millisecond
	}
	cost = leaseTTL - time.Second - left
	s.require(cost <= outageCost, "the outage has cost the lease %v, and %v are left", cost, left)
	return left, cost
}

// expectLeaseToEnd wants the registration to stay for as long as is left, and no longer.
func (s script) expectLeaseToEnd(m *machine, id string, left time.Duration) {
	const margin = 100 * time.Millisecond
	s.sleep(left - margin)
	s.require(s.registered(m) == "leased", "the lease has ended before its time")
	s.sleep(2 * margin)
	s.require(s.registered(m) == "", "the lease has outlived its time")
	s.expect(m, time.Second, "0", "LEASE.RENEW", "lease", id)
}

func TestAnOutageDoesNotCountAgainstALease(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		founders int
		strike   func(script) (end func())
	}{
		"followers killed":         {3, func(s script) func() { return s.stop(s.followers...) }},
		"leader and one killed":    {3, func(s script) func() { return s.stop(s.lead, s.followers[0]) }},
		"all killed":               {3, func(s script) func() { return s.stop(s.founding()...) }},
		"the only node killed":     {1, func(s script) func() { return s.stop(s.lead) }},
		"partition":                {3, func(s script) func() { return s.links(s.machines, s.machines, simnet.Link{Cut: true}) }},
		"leader frozen, one dead":  {3, func(s script) func() { return together(s.freeze(s.lead), s.stop(s.followers[0])) }},
		"all frozen":               {3, func(s script) func() { return s.freeze(s.founding()...) }},
		"the only node frozen":     {1, func(s script) func() { return s.freeze(s.lead) }},
		"all disks stalled":        {3, func(s script) func() { return s.stallDisks(s.founding()...) }},
		"followers' disks stalled": {3, func(s script) func() { return s.stallDisks(s.followers...) }},
	} {
		for _, length := range []time.Duration{6 * time.Second, 40 * time.Second} {
			t.Run(fmt.Sprint(name, " for ", length), func(t *testing.T) {
				play(t, setup{founders: c.founders}, func(s script) {
					id := s.register(s.lead)
					end := c.strike(s)
					for range length / time.Second {
						// Entries that are stamped during the outage may be committed after it.
						s.background(s.lead, "INCR", "n")
						s.sleep(time.Second)
					}
					end()
					left, cost := s.leaseAfterOutage(s.lead)
					t.Logf("the outage has cost %v", cost)
					paths := s.registered(s.lead)
					s.require(paths == "leased", "the paths are %q, want only the one with the lease", paths)
					s.expectLeaseToEnd(s.lead, id, left)
				})
			})
		}
	}
}

func TestDisksTooFullForRenewalsDoNotCountAgainstALease(t *testing.T) {
	play(t, setup{founders: 3}, func(s script) {
		id := s.register(s.lead)
		free := s.disks(s.founding(), fillLargeDisk(3<<20))
		s.sleep(2 * leaseTTL)
		refusal := s.lead.do("LEASE.RENEW", "lease", id).Text
		s.require(strings.HasPrefix(refusal, "MISCONF"), "a renewal gets %q", refusal)
		free()
		s.sleep(time.Second)
		s.expect(s.lead, time.Second, "1", "LEASE.RENEW", "lease", id)
		s.expectLeaseToEnd(s.lead, id, leaseTTL)
	})
}

// The others soon have a quorum, and from then on the lease needs its renewals.
func TestAFrozenLeaderEndsNoLeaseThatIsRenewedElsewhere(t *testing.T) {
	play(t, setup{founders: 3}, func(s script) {
		id, other := s.register(s.lead), s.followers[0]
		thaw := s.freeze(s.lead)
		s.leaseAfterOutage(other)
		for range 4 {
			s.expect(other, time.Second, "1", "LEASE.RENEW", "lease", id)
			s.sleep(leaseTTL / 2)
		}
		thaw()
		s.require(!slices.ContainsFunc(s.founding(), func(m *machine) bool { return s.registered(m) != "leased" }), "the lease has ended")
		s.expect(s.lead, time.Second, "1", "LEASE.RENEW", "lease", id)
		s.expectLeaseToEnd(s.lead, id, leaseTTL)
	})
}
