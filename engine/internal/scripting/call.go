package scripting

import (
	"math"
	"strconv"

	"github.com/redoubt-kv/redoubt/engine/internal/core"
	"github.com/redoubt-kv/redoubt/engine/internal/lua/number"
	"github.com/redoubt-kv/redoubt/engine/internal/lua/vm"
	"github.com/redoubt-kv/redoubt/engine/internal/nocopy"
	"github.com/redoubt-kv/redoubt/engine/internal/num"
)

// Prices in steps, beside what a command's handler visits.
const (
	// commandSteps includes the name and the first argument. It is waived for a call that deletes a key
	// and makes none, which no loop can do for ever. That lets a script delete a million keys one by one.
	commandSteps  = 19
	argumentSteps = 5
	numberSteps   = 1 // for an argument that is a number, beside its digits
	newKeySteps   = 24
	errorSteps    = 40
	elementSteps  = 1 // of a reply, beside the value that it becomes
	// argumentBytesPerStep covers hashing an argument and storing it.
	argumentBytesPerStep = 32
)

// maxIdleArgs is the longest list of arguments that an idle sandbox keeps room for.
const maxIdleArgs = 1024

// commandArgs turns the stack into a command. The slice is good until the next call.
func (h *host) commandArgs() (args [][]byte, problem string) {
	s := h.s
	if s.Top() == 0 {
		return nil, "Please specify at least one argument for this redis lib call"
	}
	clear(h.args) // of a call that was refused
	h.args = h.args[:0]
	level1 := h.c.Level() == core.Level1
	for i := range s.Top() {
		switch v := s.Arg(i + 1).(type) {
		case vm.String:
			if level1 {
				s.Scan(len(v))
			} else {
				s.Charge(len(v) / argumentBytesPerStep)
			}
			h.args = append(h.args, nocopy.Bytes(string(v)))
		case vm.Number:
			arg := numberArg(float64(v))
			if !level1 {
				s.Charge(numberSteps + len(arg)/2)
			}
			h.args = append(h.args, arg)
		default:
			return nil, "Lua redis lib command arguments must be strings or integers"
		}
	}
	if level1 {
		s.Charge(level1CommandSteps + level1ArgumentSteps*len(h.args))
	} else {
		s.Charge(argumentSteps * max(len(h.args)-2, 0))
	}
	return h.args, ""
}

// numberArg keeps all of a number's digits, where tostring keeps fourteen.
func numberArg(f float64) []byte {
	if n := number.Int64(f); float64(n) == f && math.Abs(f) <= 1<<62 {
		return strconv.AppendInt(nil, n, 10)
	}
	return num.AppendFloat(nil, f)
}

// admit returns the command that args name, or the error reply that refuses it.
func (h *host) admit(args [][]byte) (cmd *core.Command, refusal string) {
	cmd, err := h.c.Table.Lookup(args)
	switch {
	case cmd == nil:
		return nil, "ERR Unknown Redis command called from script"
	case err != nil:
		return nil, "ERR Wrong number of args calling Redis command from script"
	case cmd.Flags&core.NoScript != 0 || cmd.Handler == nil:
		return nil, "ERR This Redis command is not allowed from script"
	case h.readOnly && cmd.Flags&(core.Write|core.MayReplicate) != 0:
		return nil, "ERR Write commands are not allowed from read-only scripts."
	case cmd.Flags&core.DenyOOM != 0 && h.c.BeganOutOfMemory() && !h.allowOOM:
		return nil, string(core.ErrOOM)
	}
	return cmd, ""
}

// call runs the command on the stack, and returns its reply as a Lua value.
func (h *host) call() (result vm.Value, failed bool) {
	args, problem := h.commandArgs()
	if problem != "" {
		return h.errorTable("ERR " + problem), true
	}
	cmd, refusal := h.admit(args)
	if cmd == nil {
		if refused, _ := h.c.Table.Lookup(args); refused != nil {
			h.c.Reject(refused, args, core.Error(refusal))
		}
		return h.commandError(refusal), true
	}
	if h.c.ReadOnly && cmd.RouteOf(args) == core.Logged {
		h.s.Abandon()
	}
	// A script that has begun to write is not stopped halfway for want of memory.
	h.allowOOM = h.allowOOM || cmd.Flags&core.Write != 0
	if h.c.Level() == core.Level1 {
		return h.callLevel1(cmd, args)
	}
	h.execute(cmd, args)
	// The strings that the reply becomes are copies, so it is in use only until then.
	h.s.Claim(h.reply.Len())
	reply := h.reply.Bytes()
	h.reply.Reset()
	h.s.HoldBytes(len(reply))
	d := decoder{h, nocopy.String(reply), elementSteps}
	result, failed = d.value(), reply[0] == '-'
	h.s.Release()
	h.s.Refund(len(reply))
	return result, failed
}

// commandError is the error of a command that was counted in the statistics.
func (h *host) commandError(reply string) *vm.Table {
	if h.c.Level() > core.Level1 {
		h.s.Charge(errorSteps)
	}
	t := h.errorTable(reply)
	t.SetField(h.s, "ignore_error_stats_update", vm.Bool(true))
	return t
}

// execute runs a command at the script's expense, and leaves its reply in h.reply.
func (h *host) execute(cmd *core.Command, args [][]byte) {
	c, s := h.c, h.s
	h.reply.Reset()
	// A reply has to fit beside its values, which are at least as large.
	h.reply.RESP3, h.reply.Limit = h.resp3, int(s.MemoryLimit()/2)+1
	if c.ReadOnly {
		h.reply.Meter = replyMeter{c}
	}
	out := c.Out
	c.Out, c.InScript = &h.reply, true
	db := c.DB
	keysBefore, _ := c.KeyCount(db)
	createdBefore := c.CreatedKeys()
	steps := c.CallWithin(s.StepsLeft(), cmd, args)
	c.Out, c.InScript = out, false
	clear(args)
	if c.NeedsLog() {
		s.Abandon()
	}
	keys, _ := c.KeyCount(db)
	if created := c.CreatedKeys() - createdBefore; keys >= keysBefore || created > 0 {
		steps += int64(commandSteps + created*newKeySteps)
	}
	// A command that was cut short asked for more than was left, so this ends the script.
	s.Charge(int(min(steps, s.StepsLeft()+1)))
	if h.reply.Overflowed() {
		s.OutOfMemory()
	}
}

// replyMeter borrows for a command's reply while that grows, since reads run side by side.
// The loan ends with the command. The log cannot use it, as it counts capacities.
type replyMeter struct{ c *core.Ctx }

// Take implements resp.Meter. It asks for no more than is left: some of what the script
// has borrowed may be garbage, so the script's own limit decides afterwards.
func (m replyMeter) Take(bytes int) bool {
	return m.c.TryBorrow(min(int64(bytes), m.c.WorkingMemoryLeft()))
}

// Add implements resp.Meter.
func (replyMeter) Add(int) {}
