// Package keyspace stores the keys of a database, with their deadlines and accounted size.
//
// A DB keeps its indexes (by deadline and by lease) and its size in step with its keys. They
// and the order of iteration follow from the entries and their bindings to leases alone, so replicas
// agree on them, whether they ran the log or loaded a snapshot. The package has no clock and tells
// nobody of a change. Deciding that a key has expired, and notifying clients, is the caller's job.
//
// Nothing here has a lock. One goroutine writes a DB, and any number may read it while none
// writes. Clone and Freeze count as writes. What they return is read on other goroutines while
// the DB changes: tables and indexes are copy-on-write, but values are shared. So the caller
// counts generations, starts a new one before each Clone or Freeze, and copies a value that
// Entry.Shared reports before changing it.
//
// Keys that are passed as bytes are copied to be stored.
package keyspace
