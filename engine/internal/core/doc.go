// Package core is what every command family builds on: the replicated State,
// the Ctx a handler works through, and the declarations of commands, settings
// and value kinds.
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
// A State has no lock. One goroutine may write a State; any number may
// run read-only commands while none writes, so reading must not change a value,
// not even a cache. A frozen view is read on another goroutine while writes go
// on: values are changed only through Edit, which clones them first if need be.
package core
