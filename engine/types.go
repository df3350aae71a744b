package engine

import "github.com/redoubt-kv/redoubt/engine/internal/core"

// The types that users of the engine share with its command families, which
// document them.
type (
	State    = core.State
	Runner   = core.Runner
	Op       = core.Op
	OpKind   = core.OpKind
	Client   = core.Client
	Host     = core.Host
	Observer = core.Observer
	Tracer   = core.Tracer
	Call     = core.Call
	Table    = core.Table
	Family   = core.Family
	Command  = core.Command
	Route    = core.Route
)

// Databases is the number of databases.
const Databases = core.Databases

// ErrOOM refuses a command while State.OutOfMemory holds.
const ErrOOM = core.ErrOOM

// The kinds of Op.
const (
	OpCommand      = core.OpCommand
	OpRelease      = core.OpRelease
	OpUnblock      = core.OpUnblock
	OpUnblockError = core.OpUnblockError
	OpTouch        = core.OpTouch
	OpKinds        = core.OpKinds
)

// Where a command runs.
const (
	Read      = core.Read
	ReadHere  = core.ReadHere
	Logged    = core.Logged
	Stateless = core.Stateless
	Node      = core.Node
)
