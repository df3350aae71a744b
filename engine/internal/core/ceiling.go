package core

import (
	"cmp"
	"errors"

	"github.com/redoubt-kv/redoubt/engine/internal/codec"
	"github.com/redoubt-kv/redoubt/engine/internal/cost"
	"github.com/redoubt-kv/redoubt/engine/internal/quota"
	"github.com/redoubt-kv/redoubt/engine/rdb"
)

const (
	nodeLimitPart = "node-limit"

	// ErrCeiling refuses a command that could take the data above the ceiling.
	ErrCeiling Error = "OOM command not allowed when it would take used memory above 'memory-ceiling'."

	// A command's arguments may grow the data by their bytes, plus this much for each, and for a new key.
	argumentBytes = 128
	newKeyBytes   = 512
)

var memoryCeiling = &Setting{
	Name: "memory-ceiling", Level: Level2, Default: "0", Parse: MemorySetting(0, quota.Unlimited),
	Summary: "The accounted memory that no command may exceed, or 0 to derive it from the smallest node's --memory-limit.",
}

// nodeLimit is the smallest member's limit on resident memory, or 0.
type nodeLimit struct{ bytes int64 }

func newNodeLimit() Part { return new(nodeLimit) }

func (l *nodeLimit) Freeze() func(*rdb.Writer) {
	return codec.EncodeNow(func(w *rdb.Writer) { w.Len(uint64(l.bytes)) })
}

func (l *nodeLimit) Load(s *State, r *rdb.Reader) {
	bytes := r.Len()
	if bytes > quota.Unlimited {
		r.Fail(errors.New("memory limit out of range"))
		return
	}
	s.SetNodeLimit(int64(bytes))
}

// Survive keeps the limit: the machines are this cluster's, whatever the backup's were.
func (l *nodeLimit) Survive(Part) Part { return l }

func (l *nodeLimit) Fork() Part { return &nodeLimit{l.bytes} }

// NodeLimit returns the smallest member's limit on resident memory, or 0 if none is known.
func (s *State) NodeLimit() int64 { return s.nodeLimit.bytes }

// SetNodeLimit sets what NodeLimit returns, at most quota.Unlimited. It needs Level2.
func (s *State) SetNodeLimit(bytes int64) {
	s.nodeLimit.bytes = bytes
	s.settingsRevision++
	s.cacheMemorySettings()
}

// Shares returns those of the smallest member. Data is the ceiling in force.
func (s *State) Shares() *quota.Shares { return &s.memory.shares }

// Ceiling returns the accounted memory that no command may exceed, or 0 for none.
func (s *State) Ceiling() int64 {
	if s.Shares().Data == quota.Unlimited {
		return 0
	}
	return s.Shares().Data
}

// CeilingWith returns the ceiling that would hold if the smallest member had that limit.
func (s *State) CeilingWith(limit int64) int64 {
	if s.Level() == Level1 {
		return quota.Unlimited
	}
	return s.layout.shareOf(cmp.Or(s.Setting(memoryCeiling), quota.SharesOf(limit).Data))
}

// RoomLeft returns how much the current command may still Reserve.
func (c *Ctx) RoomLeft() int64 {
	return c.Shares().Data - c.UsedMemory() - c.ClientBytes() - c.budget.reserved - c.budget.setAside
}

// Reserve claims room for the data to grow by that many accounted bytes, or ends the command.
// A DenyOOM command already has room for its arguments.
func (c *Ctx) Reserve(bytes int64) {
	if bytes <= 0 {
		return
	}
	granted := bytes <= c.RoomLeft() || c.resumed != nil && c.mayOverdraw(bytes) || c.budget.begun && c.mayFinish(bytes)
	if !granted {
		c.refuse(ErrCeiling)
	}
	c.budget.reserved += bytes
	c.announce(min(bytes, quota.Unlimited))
}

// ArgumentGrowth returns how much a command can add by storing its arguments.
func ArgumentGrowth(args [][]byte) int64 {
	bytes := 0
	for _, arg := range args[1:] {
		bytes += len(arg)
	}
	return newKeyBytes + argumentBytes*int64(len(args)-1) + cost.Allocated(bytes)
}

// Growth returns what is reserved for a call before its handler runs.
func (c *Ctx) Growth(cmd *Command, args [][]byte) int64 {
	if cmd.Flags&DenyOOM == 0 {
		return 0
	}
	if cmd.Growth != nil {
		return cmd.Growth(c, args)
	}
	return ArgumentGrowth(args)
}

// reserveArguments asks for the command's own estimate only when the rough one does not fit.
func (c *Ctx) reserveArguments(cmd *Command, args [][]byte) {
	bytes := ArgumentGrowth(args)
	if bytes > c.RoomLeft() {
		if c.admittedEarlier() {
			return
		}
		c.Reserve(c.Growth(cmd, args))
		return
	}
	c.budget.reserved = bytes
	c.announce(bytes)
}

// admittedEarlier reports whether the command stands in line. It was admitted on arrival,
// and is not sent away now.
func (c *Ctx) admittedEarlier() bool { return c.resumed != nil && c.resumed.Line != "" }

// SizeAt returns the bytes accounted to key and its value, or 0 if there is none.
func (c *Ctx) SizeAt(key []byte) int64 {
	e, found := c.Peek(key)
	if found {
		return e.Size(len(key))
	}
	return 0
}

// HasReserved reports whether the command has reserved that much in all.
func (c *Ctx) HasReserved(bytes int64) bool { return bytes <= c.budget.reserved }

// ReserveInAll is Reserve for the whole growth of a command, that for its arguments included.
func (c *Ctx) ReserveInAll(bytes int64) {
	if !c.HasReserved(bytes) {
		c.Reserve(bytes - c.budget.reserved)
	}
}

// ReserveReplacement is ReserveInAll for bytes that take the place of freed ones.
// Both exist for a while, and what of that is above the ceiling is borrowed.
func (c *Ctx) ReserveReplacement(bytes, freed int64) {
	c.ReserveInAll(bytes - freed)
	if overlap := bytes - c.budget.reserved; overlap > 0 {
		belowCeiling := min(overlap, max(c.RoomLeft(), 0))
		c.Borrow(overlap - belowCeiling)
		c.announce(belowCeiling)
	}
}
