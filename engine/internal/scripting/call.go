package scripting

import (
	"math"
	"strconv"

	"github.com/redoubt-kv/redoubt/engine/internal/core"
	"github.com/redoubt-kv/redoubt/engine/internal/lua/number"
	"github.com/redoubt-kv/redoubt/engine/internal/lua/vm"
	"github.com/redoubt-kv/redoubt/engine/internal/num"
)

// Prices in steps, beside what a command's handler visits.
const (
	commandSteps  = 30
	argumentSteps = 6
	elementSteps  = 4 // of a reply
)

// commandArgs turns the stack into a command. The slice is good until the next call.
func (h *host) commandArgs() (args [][]byte, problem string) {
	s := h.s
	if s.Top() == 0 {
		return nil, "Please specify at least one argument for this redis lib call"
	}
	h.args = h.args[:0]
	for i := range s.Top() {
		switch v := s.Arg(i + 1).(type) {
		case vm.String:
			s.Scan(len(v))
			h.args = append(h.args, core.View(string(v)))
		case vm.Number:
			h.args = append(h.args, numberArg(float64(v)))
		default:
			return nil, "Lua redis lib command arguments must be strings or integers"
		}
	}
	s.Charge(commandSteps + argumentSteps*len(h.args))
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
	reply := h.execute(cmd, args)
	h.s.Allocate(len(reply))
	d := decoder{h, string(reply)}
	return d.value(), reply[0] == '-'
}

// commandError is the error of a command that was counted in the statistics.
func (h *host) commandError(reply string) *vm.Table {
	t := h.errorTable(reply)
	t.SetField(h.s, "ignore_error_stats_update", vm.Bool(true))
	return t
}

// execute runs a command at the script's expense, and returns its reply.
func (h *host) execute(cmd *core.Command, args [][]byte) []byte {
	c, s := h.c, h.s
	if c.Level() == core.Level1 {
		return h.executeLevel1(cmd, args)
	}
	h.reply.Reset()
	h.reply.RESP3, h.reply.Limit = h.resp3, int(s.MemoryLeft())+1
	out := c.Out
	c.Out, c.InScript = &h.reply, true
	steps := c.CallWithin(s.StepsLeft(), cmd, args)
	c.Out, c.InScript = out, false
	clear(args)
	if c.NeedsLog() {
		s.Abandon()
	}
	// A command that was cut short asked for more than was left, so this ends the script.
	s.Charge(int(min(steps, s.StepsLeft()+1)))
	if h.reply.Overflowed() {
		s.Allocate(h.reply.Limit)
	}
	return h.reply.Bytes()
}
