package engine

import (
	"github.com/redoubt-kv/redoubt/engine/internal/core"
	"github.com/redoubt-kv/redoubt/engine/internal/scripting"
)

type (
	// Layout is a State's place in a sharded cluster.
	Layout = core.Layout
	// Scope says where a command runs in one.
	Scope = core.Scope
	// CatalogSection is a part of what the control group copies into every shard.
	CatalogSection = core.CatalogSection
	// CatalogVersions has the version of each section.
	CatalogVersions = core.CatalogVersions
	// GapObserver is an Observer that hears of lost messages.
	GapObserver = core.GapObserver
)

// The scopes.
const (
	ByKeys           = core.ByKeys
	Spanning         = core.Spanning
	OnControl        = core.OnControl
	ChangesAccess    = core.ChangesAccess
	ChangesFunctions = core.ChangesFunctions
)

// The sections of the catalog.
const (
	AccessSection    = core.AccessSection
	FunctionsSection = core.FunctionsSection
)

// ErrCrossSlot refuses an operation on the keys of several slots.
const ErrCrossSlot = core.ErrCrossSlot

// RelayedDirective returns the directive by which a shard drops the messages up to that
// number from its outbox.
func RelayedDirective(last uint64) [][]byte { return core.RelayedDirective(last) }

// ScriptDigestIn returns the digest by which a call names a cached script, or nil.
func ScriptDigestIn(cmd *Command, args [][]byte) []byte { return scripting.DigestIn(cmd, args) }

// CachedScript returns the source of the script with that digest, if the State has it.
func CachedScript(s *State, sha []byte) (source string, found bool) { return scripting.Cached(s, sha) }

// ScriptDirective returns the directive that caches a script.
func ScriptDirective(source string) [][]byte { return scripting.Directive(source) }
