package core

import (
	"github.com/redoubt-kv/redoubt/engine/internal/clients"
	"github.com/redoubt-kv/redoubt/engine/internal/counter"
	"github.com/redoubt-kv/redoubt/engine/internal/keyspace"
	"github.com/redoubt-kv/redoubt/engine/rdb"
)

// State is one replica's copy of everything that is replicated.
type State struct {
	Table *Table
	Host  *Host

	seed     uint64
	clock    int64 // the highest time stamp applied, in Unix milliseconds
	dbs      [keyspace.Databases]*keyspace.DB
	settings map[*Setting]SettingValue
	memory   memorySettings
	parts    map[string]Part
	guard    MeteredGuard

	replaying bool // see BeginReplay

	// Parts that most commands consult.
	clients   clients.Registry // a fork has none, and reaching for them panics; see Ctx.errorFor
	counter   *counter.Counter
	nodeLimit *nodeLimit
	leases    *leases
	layout    *storedLayout
	catalog   *catalog
	mail      *mail

	forked *forkFacts // nil unless the State is from Fork

	settingsRevision uint64                  // rises with every change of a setting
	generation       uint64                  // rises with every frozen view
	runaways         map[clients.Client]bool // at Level1, connections whose script ran out of steps in this entry
	index, ops       uint64                  // the entry being applied, and its operations so far
}

// NewState returns an empty state at the table's feature level.
func NewState(table *Table, host *Host, seed uint64) *State {
	s := &State{Table: table, Host: host, seed: seed, settings: defaultSettings(table), parts: map[string]Part{}}
	for i := range s.dbs {
		s.dbs[i] = keyspace.New(seed)
	}
	for _, kind := range table.At(NewestLevel).Parts {
		s.parts[kind.Name] = kind.New()
	}
	s.guard = s.parts[GuardPart].(MeteredGuard)
	s.clients = clients.Registry{
		Watches:       s.parts[watchesPart].(watches).Watches,
		Waiters:       s.parts[waitersPart].(waiters).Waiters,
		Subscriptions: s.parts[subscriptionsPart].(subscriptions).Subscriptions,
	}
	s.counter = s.parts[counterPart].(numbers).Counter
	s.nodeLimit = s.parts[nodeLimitPart].(*nodeLimit)
	s.leases = s.parts[leasesPart].(*leases)
	s.leases.dbs = &s.dbs
	s.layout = s.parts[layoutPart].(*storedLayout)
	s.catalog = s.parts[catalogPart].(*catalog)
	s.mail = s.parts[outboxPart].(*mail)
	s.cacheMemorySettings()
	return s
}

// Seed returns the cluster's secret seed, for hash tables.
func (s *State) Seed() uint64 { return s.seed }

// Clock returns the highest time stamp applied, in Unix milliseconds.
func (s *State) Clock() int64 { return s.clock }

// Part returns the part with that name.
func (s *State) Part(name string) Part { return s.parts[name] }

// Part is replicated state that lives outside the keyspace.
type Part interface {
	// Freeze returns a function that writes the part as it is now, later and on
	// another goroutine. Equal states give equal bytes.
	Freeze() func(w *rdb.Writer)
	// Load fills a new part from what Freeze wrote. s has its settings already.
	Load(s *State, r *rdb.Reader)
}

// MemoryReporter is a Part that adds fields to the memory section of INFO.
type MemoryReporter interface {
	ReportMemory(field func(name string, value any))
}

// ReportMemory gives the fields of every part that is a MemoryReporter.
func (s *State) ReportMemory(field func(name string, value any)) {
	for _, kind := range s.Table.Parts {
		if part, ok := s.parts[kind.Name].(MemoryReporter); ok {
			part.ReportMemory(field)
		}
	}
}

// PartKind declares a Part. Name identifies it in snapshots.
type PartKind struct {
	Name  string
	New   func() Part
	Level Level // the feature level that introduced it; below that it must stay empty
}

func coreParts() []PartKind {
	return []PartKind{
		{Name: watchesPart, New: newWatches}, {Name: waitersPart, New: newWaiters},
		{Name: subscriptionsPart, New: newSubscriptions}, {Name: counterPart, New: newNumbers},
		{Name: nodeLimitPart, New: newNodeLimit, Level: Level2}, {Name: leasesPart, New: newLeases, Level: Level2},
		{Name: layoutPart, New: newLayout, Level: Level2}, {Name: catalogPart, New: newCatalog, Level: Level2},
		{Name: outboxPart, New: newMail, Level: Level2},
	}
}
