package engine

import (
	"github.com/redoubt-kv/redoubt/engine/internal/argv"
	"github.com/redoubt-kv/redoubt/engine/internal/core"
	"github.com/redoubt-kv/redoubt/engine/internal/declare"
	"github.com/redoubt-kv/redoubt/engine/internal/glob"
	"github.com/redoubt-kv/redoubt/engine/internal/keyspace"
	"github.com/redoubt-kv/redoubt/engine/internal/keyword"
	"github.com/redoubt-kv/redoubt/engine/internal/quota"
)

// These types are shared with the command families, which document them.
//
//nolint:revive // one comment covers the aliases
type (
	State        = core.State
	Runner       = core.Runner
	Op           = core.Op
	OpKind       = core.OpKind
	Client       = core.Client
	Host         = core.Host
	Observer     = core.Observer
	Revision     = core.Revision
	ReplyKeeper  = core.ReplyKeeper
	Tracer       = core.Tracer
	Call         = core.Call
	Table        = core.Table
	Family       = core.Family
	Command      = core.Command
	Flags        = core.Flags
	Route        = core.Route
	KeySpec      = core.KeySpec
	Setting      = core.Setting
	SettingValue = core.SettingValue
	Level        = core.Level
	Shares       = quota.Shares
	ReadOutcome  = core.ReadOutcome
)

// The feature levels.
const (
	Level1 = core.Level1
	Level2 = core.Level2
)

// NewestLevel returns the highest feature level of this release. It is no constant, as
// the value of one is part of the API.
func NewestLevel() Level { return core.NewestLevel }

// The outcomes of a read.
const (
	Answered  = core.Answered
	NeedsLog  = core.NeedsLog
	NeedsFork = core.NeedsFork
)

// SharesOf divides a node's limit on resident memory. 0 is no limit.
func SharesOf(limit int64) Shares { return quota.SharesOf(limit) }

// Databases is the number of databases.
const Databases = keyspace.Databases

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

// The command flags that the server declares or looks at.
const (
	Write       = core.Write
	ReadOnly    = core.ReadOnly
	DenyOOM     = core.DenyOOM
	Admin       = core.Admin
	NoScript    = core.NoScript
	Blocking    = core.Blocking
	Loading     = core.Loading
	Stale       = core.Stale
	SkipMonitor = core.SkipMonitor
	SkipSlowlog = core.SkipSlowlog
	Fast        = core.Fast
	NoAuth      = core.NoAuth
	NoMulti     = core.NoMulti
	AllowBusy   = core.AllowBusy

	NoMandatoryKeys = core.NoMandatoryKeys
	MayReplicate    = core.MayReplicate
	Deletes         = core.Deletes
	Routine         = core.Routine
	AddsData        = core.AddsData
	NotQueued       = core.NotQueued
	RunsQueue       = core.RunsQueue
	SelectsDB       = core.SelectsDB
	WhileSubscribed = core.WhileSubscribed
	Subscribes      = core.Subscribes
	Unsubscribes    = core.Unsubscribes
	OnPatterns      = core.OnPatterns
	OnShardChannels = core.OnShardChannels
)

// ErrSyntax is Redis's error for a malformed option.
const ErrSyntax = core.ErrSyntax

// Errorf returns an error reply with the code ERR.
func Errorf(format string, args ...any) error { return core.Errorf(format, args...) }

// Is reports whether arg is word, which is lower case, in any letter case.
func Is(arg []byte, word string) bool { return keyword.Is(arg, word) }

// Int parses an integer argument.
func Int(arg []byte) (int64, error) { return argv.Int(arg) }

// Cursor parses that of a SCAN.
func Cursor(arg []byte) (uint64, error) { return core.Cursor(arg) }

// Clip shortens a user's text for an error message.
func Clip(text []byte) []byte { return core.Clip(text) }

// HelpCommand declares a container's HELP subcommand.
func HelpCommand(since string) *Command { return declare.HelpCommand(since) }

// ErrNeedsLog tells a Tracer that the operation will be run again from the log.
var ErrNeedsLog = core.ErrNeedsLog

// IntSetting parses an integer from lo to hi.
func IntSetting(lo, hi int64) func(string) (SettingValue, error) { return core.IntSetting(lo, hi) }

// Match reports whether text matches a glob pattern.
func Match(pattern, text string) bool { return glob.Match(pattern, text) }

// BoolSetting parses no or yes into 0 or 1.
func BoolSetting(text string) (SettingValue, error) { return core.BoolSetting(text) }
