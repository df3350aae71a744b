package core

import (
	"bytes"
	"io"
	"sync/atomic"

	"github.com/redoubt-kv/redoubt/engine/rdb"
	"github.com/redoubt-kv/redoubt/engine/resp"
)

// Databases is the number of databases.
const Databases = 16

// State is one replica's copy of everything that is replicated.
type State struct {
	Table *Table
	Host  *Host

	seed     uint64
	clock    int64 // the highest time stamp applied, in Unix milliseconds
	dbs      [Databases]*database
	settings map[*Setting]SettingValue
	memory   memorySettings
	parts    map[string]Part
	guard    MeteredGuard

	replaying bool // see BeginReplay

	// Parts that most commands consult.
	watches       *watches
	waiters       *waiters
	subscriptions *subscriptions
	counter       *counter
	nodeLimit     *nodeLimit
	leases        *leases

	forked *forkFacts // nil unless the State is from Fork

	settingsRevision uint64          // rises with every change of a setting
	generation       uint64          // rises with every frozen view
	runaways         map[Client]bool // at Level1, connections whose script ran out of steps in this entry
	index, ops       uint64          // the entry being applied, and its operations so far
}

// NewState returns an empty state at the table's feature level.
func NewState(table *Table, host *Host, seed uint64) *State {
	s := &State{Table: table, Host: host, seed: seed, settings: map[*Setting]SettingValue{}, parts: map[string]Part{}}
	for i := range s.dbs {
		s.dbs[i] = newDatabase(seed)
	}
	for _, setting := range table.At(NewestLevel).Settings {
		s.settings[setting] = setting.defaultValue()
	}
	for _, kind := range table.At(NewestLevel).Parts {
		s.parts[kind.Name] = kind.New()
	}
	s.guard = s.parts[GuardPart].(MeteredGuard)
	s.watches = s.parts[watchesPart].(*watches)
	s.waiters = s.parts[waitersPart].(*waiters)
	s.subscriptions = s.parts[subscriptionsPart].(*subscriptions)
	s.counter = s.parts[counterPart].(*counter)
	s.nodeLimit = s.parts[nodeLimitPart].(*nodeLimit)
	s.leases = s.parts[leasesPart].(*leases)
	s.leases.dbs = &s.dbs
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
		{Name: subscriptionsPart, New: newSubscriptions}, {Name: counterPart, New: newCounter},
		{Name: nodeLimitPart, New: newNodeLimit, Level: Level2}, {Name: leasesPart, New: newLeases, Level: Level2},
	}
}

// EncodeNow implements Part.Freeze for a part small enough to encode at once.
func EncodeNow(encode func(w *rdb.Writer)) func(w *rdb.Writer) {
	var buf bytes.Buffer
	w := rdb.NewWriter(&buf)
	encode(w)
	_ = w.Flush() // a bytes.Buffer does not fail
	return func(w *rdb.Writer) { w.Raw(buf.Bytes()) }
}

// Host is the node around a State. None of it is replicated, and nothing
// replicated may depend on it.
type Host struct {
	Origin   uint64 // the Client.Origin of this node's clients
	Observer Observer
	// Facts are read-only settings of this node, for CONFIG GET.
	Facts map[string]string
	// ScriptLog, if set, gets what local clients' scripts pass to redis.log, with a
	// level from 0 (debug) to 3 (warning). Reads call it concurrently.
	ScriptLog func(level int, message string)
	// ReplyLimit, if positive, bounds the reply of a blocked command.
	ReplyLimit int
	// MakeRoom, if set, is told before an operation allocates that many bytes. It may collect
	// garbage, or wait. Reads, which are not logged, call it concurrently.
	MakeRoom func(bytes int64, logged bool)
	// KeyUsed, if set, is told of each key that is looked up, or handed out to be edited in place.
	// Tests hold that against the keys that ACL rules are asked about.
	KeyUsed func(key []byte, edited bool)
	// Load reads a backup. It is the one exception: all nodes must have the same.
	Load func(io.Reader) (*State, error)

	Hits, Misses, Expired, Evicted atomic.Int64
	// Changes counts the commands that changed a key.
	Changes atomic.Int64

	touches touches
}

// Observer hears what a node has to pass on to its clients. It is called in log
// order, from within a write, and must neither block nor call back. Arguments
// are good only during the call.
type Observer interface {
	// Push sends a message to the local connection conn.
	Push(conn uint64, write func(*resp.Writer))
	// Wake gives the reply of the local blocked command with that ticket.
	Wake(ticket uint64, reply []byte)
	// KeyChanged reports a change, maybe several times. by is the local
	// connection that caused it, or 0.
	KeyChanged(key []byte, by uint64)
	// Flushed reports that a database was emptied or swapped.
	Flushed()
	// Panicked reports a bug in a handler, also from reads. The command got an
	// error reply.
	Panicked(command string, cause any, stack []byte)
}

// ReplyKeeper is an Observer that supplies the memory for the replies of its blocked commands.
type ReplyKeeper interface {
	// ReplyWriter returns an empty writer for an attempt to end ticket's wait. If the attempt
	// succeeds, Wake follows before the next call, with a nil reply.
	ReplyWriter(ticket uint64) *resp.Writer
}
