package core

import (
	"slices"
	"strings"

	"github.com/redoubt-kv/redoubt/engine/internal/keyword"
)

// Handler runs a command. args[0] is its name, and the arity is already checked.
type Handler func(c *Ctx, args [][]byte) error

// Command is the one declaration of a command. Dispatch, routing, COMMAND and
// the manual all come from it.
type Command struct {
	Name    string // lower case; a subcommand's own word only
	Arity   int    // number of arguments with the name; -n means at least n
	Flags   Flags
	ACL     string // categories beyond those that Flags and Group imply, space-separated; -name drops one
	Keys    []KeySpec
	Group   string // defaults to the family's
	Since   string // the Redis version that introduced it
	Level   Level  // the feature level that did
	Syntax  string // the arguments, in the notation of Redis's manual
	Summary string
	Scope   Scope
	// TagAt, if not 0, is the position of an argument that is no key, but counts as one for
	// SlotOf if it has a hash tag.
	TagAt int
	// Route overrides where the command runs, which is otherwise Logged for
	// Write and MayReplicate commands and Read for the rest.
	Route func(args [][]byte) Route
	// FindKeys gives the key positions where Keys cannot describe them.
	FindKeys func(args [][]byte) []KeyRef
	// WrapsAt, if not 0, is where the arguments go on as the call of another command; see
	// Wrapped. FindKeys then gives only the wrapper's own keys.
	WrapsAt int
	// Path, for a command on a part of the config store at args[1], returns the path that a call
	// names, or the prefix of all that it can reach. ACL rules go by it. The arity is checked.
	Path func(args [][]byte) []byte
	// Guard, if set, is asked before a transaction that holds the command runs
	// anything. Unless it agrees, EXEC replies null. It may only read.
	Guard func(c *Ctx, args [][]byte) bool
	// Growth, for a DenyOOM command, bounds what it adds more closely than ArgumentGrowth. It is
	// asked when that does not fit, before the arguments are checked. It may only Peek.
	Growth func(c *Ctx, args [][]byte) int64
	// WaitOption, for a Blocking command that waits only when asked to, is the option that asks.
	WaitOption string
	// Interest, for a Blocking command, spares it the changes of its keys that cannot serve it.
	Interest    *Interest
	Handler     Handler
	Subcommands []*Command
	// Revisions are the changes that feature levels have made to the above, oldest first.
	Revisions []Revision

	// Set by NewTable.
	Parent   *Command
	FullName string // "get" or "config|set"
	ID       int    // position in Table.All
	table    *Table // of the level that has the command in this form
}

// Route says where a command runs.
type Route uint8

// The routes.
const (
	Read      Route = iota // on the leader, after a quorum check
	ReadHere               // like Read, but always on the client's node
	Logged                 // on every replica, from the log
	Stateless              // at once on the client's node; must not touch the State
	Node                   // by the server around the engine; has no Handler
)

// RouteOf returns where a call with these arguments runs.
func (cmd *Command) RouteOf(args [][]byte) Route {
	switch {
	case cmd.Route != nil:
		return cmd.Route(args)
	case cmd.Handler == nil:
		return Node
	case cmd.Flags&(Write|MayReplicate) != 0:
		return Logged
	}
	return Read
}

// MayBlock reports whether a call with these arguments may wait. It errs towards yes: a key or
// a value that is spelt like WaitOption counts too.
func (cmd *Command) MayBlock(args [][]byte) bool {
	if cmd.Flags&Blocking == 0 {
		return false
	}
	return cmd.WaitOption == "" || slices.ContainsFunc(args, func(arg []byte) bool { return keyword.Is(arg, cmd.WaitOption) })
}

// Flags are the command flags of Redis.
type Flags uint32

// The flags, in the order COMMAND lists them.
const (
	Write Flags = 1 << iota
	ReadOnly
	DenyOOM
	Admin
	PubSub
	NoScript
	Blocking
	Loading
	Stale
	SkipMonitor
	SkipSlowlog
	Fast
	NoAuth
	NoMandatoryKeys
	NoMulti
	AllowBusy
	MayReplicate // not listed
	Deletes      // not listed: all that it does is to remove whole keys
	Routine      // not listed: clients repeat it by the clock, and nobody waits for its effect

	// The rest are not listed either. They tell the server how to treat a call.

	AddsData        // it may add data, although it is not DenyOOM and checks the memory itself
	NotQueued       // it runs at once inside MULTI
	RunsQueue       // it runs the commands that MULTI has queued
	SelectsDB       // its argument becomes the connection's database
	WhileSubscribed // a RESP2 client may send it while it has subscriptions
	Subscribes      // it subscribes to its arguments: channels, unless one of the two flags below is set
	Unsubscribes    // it undoes that, for all names of the kind if it has no arguments
	OnPatterns
	OnShardChannels
)

const flagNames = "write readonly denyoom admin pubsub noscript blocking loading stale " +
	"skip_monitor skip_slowlog fast no_auth no_mandatory_keys no_multi allow_busy"

// FlagNames returns the flags as COMMAND lists them.
func (cmd *Command) FlagNames() []string {
	var names []string
	for i, name := range strings.Fields(flagNames) {
		if cmd.Flags&(1<<i) != 0 {
			names = append(names, name)
		}
	}
	if cmd.hasMovableKeys() {
		names = append(names, "movablekeys")
	}
	return names
}

// categoryNames lists every ACL category, in Redis's order.
const categoryNames = "keyspace read write set sortedset list hash string bitmap hyperloglog geo " +
	"stream pubsub admin fast slow blocking dangerous connection transaction scripting bloom lock config lease"

// categoryLevels gives the feature level of each category that Level1 lacks.
var categoryLevels = map[string]Level{"lease": Level2}

// Categories returns the command's ACL categories, without the @.
func (cmd *Command) Categories() []string {
	has := map[string]bool{
		"read":      cmd.Flags&ReadOnly != 0 && cmd.Group != "scripting",
		"write":     cmd.Flags&Write != 0,
		"admin":     cmd.Flags&Admin != 0,
		"dangerous": cmd.Flags&Admin != 0,
		"pubsub":    cmd.Flags&PubSub != 0,
		"blocking":  cmd.Flags&Blocking != 0,
		"fast":      cmd.Flags&Fast != 0,
		"slow":      cmd.Flags&Fast == 0,
	}
	// A container belongs to its group only through its subcommands.
	if cmd.Subcommands == nil && cmd.Group != "pubsub" {
		has[strings.NewReplacer("generic", "keyspace", "sorted-set", "sortedset", "transactions", "transaction").Replace(cmd.Group)] = true
	}
	for name := range strings.FieldsSeq(cmd.ACL) {
		has[strings.TrimPrefix(name, "-")] = name[0] != '-'
	}
	var names []string
	for name := range strings.FieldsSeq(categoryNames) {
		if has[name] {
			names = append(names, name)
		}
	}
	return names
}
