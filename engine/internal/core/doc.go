// Package core is what every command family builds on: the replicated State,
// the Ctx a handler works through, and the declarations of commands, settings
// and value kinds.
//
// run.go shows an operation from start to end, and ctx.go a command within it. keys.go is how
// a handler reaches the data. The data itself belongs to packages that know nothing of this one:
// keyspace (keys and deadlines), clients (watches, waiters, subscriptions), leasetable and
// counter. Core connects them: a change of a key is charged, reaches its watchers and waiters,
// and ends what was tied to it.
//
// # Handlers
//
// A handler validates first and mutates after, so an error changes nothing. It
// returns an Error or writes exactly one reply to Ctx.Out. Its arguments belong
// to the caller: it copies what it keeps and never writes to them.
//
// Every replica runs every logged command and must reach the same state, also
// one that came from a snapshot. So nothing a handler stores or replies may
// depend on the machine's clock (use Ctx.Now), on other randomness than
// Ctx.Rand, on Go's map order, on floating point that differs between CPUs, or
// on anything a snapshot does not hold. What it stores may not depend on
// Ctx.Out either, which discards on all replicas but one.
//
// A handler pays for whatever grows with the data or with a number in its arguments: time
// with Visit, working memory with Borrow, and new data with Reserve. budget.go has the rules.
//
// Replicas may run different releases, so a change to what a command stores, or to
// what a script can see of it, needs a Level. docs/architecture.md says how.
//
// # Goroutines and locks
//
// A State has no lock: its owner lets one goroutine write it, or any number run read-only
// commands, each with a Runner of its own. So reading must not change a value, not even a
// cache. A frozen view or a fork is read on another goroutine while writes go on: values
// are changed only through Edit, which clones them first if need be.
//
// Concurrent reads share the Host. Its counters are atomic, and its touch log has the only
// lock that this package takes. That lock is a leaf, so it comes after any of the caller's.
// The Observer, the Tracer and the Host's functions are called on the goroutine that runs
// the operation, under no lock of the engine's.
package core
