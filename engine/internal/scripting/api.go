package scripting

import (
	"crypto/sha1"
	"encoding/hex"
	"strings"

	"github.com/redoubt-kv/redoubt/engine/internal/core"
	"github.com/redoubt-kv/redoubt/engine/internal/lua/number"
	"github.com/redoubt-kv/redoubt/engine/internal/lua/vm"
	"github.com/redoubt-kv/redoubt/engine/internal/nocopy"
)

// The version of Redis that scripts are told. Every replica must tell the same.
const (
	redisVersion       = "7.2.6"
	redisVersionNumber = 0x07_02_06
)

const (
	logWarning = 3
	replAll    = 3
	// A script cannot flood the log: a line is short and dear.
	maxLogBytes = 1024
	logSteps    = 2000
	digestSteps = 20
)

// commonAPI returns the part of the redis table that libraries have while loading.
func (h *host) commonAPI() *vm.Table {
	s := h.s
	t := s.Register(s.NewTable(0, 0), vm.Library{vm.Func("log", h.log)})
	for level, name := range []string{"LOG_DEBUG", "LOG_VERBOSE", "LOG_NOTICE", "LOG_WARNING"} {
		t.SetField(s, name, vm.Number(level))
	}
	t.SetField(s, "REDIS_VERSION_NUM", vm.Number(redisVersionNumber))
	t.SetField(s, "REDIS_VERSION", vm.String(redisVersion))
	return t
}

// api returns the redis table.
func (h *host) api() *vm.Table {
	s := h.s
	t := s.Register(h.commonAPI(), vm.Library{
		vm.Func("call", func(s *vm.State) int {
			result, failed := h.call()
			if failed {
				s.Throw(result)
			}
			return s.Return(result)
		}),
		vm.Func("pcall", func(s *vm.State) int {
			result, _ := h.call()
			return s.Return(result)
		}),
		vm.Func("setresp", h.setRESP),
		vm.Func("sha1hex", h.sha1Hex),
		vm.Func("error_reply", h.replyMaker(func(text string) *vm.Table {
			return h.errorTable(strings.TrimPrefix(s.CString(text), "-"))
		})),
		vm.Func("status_reply", h.replyMaker(func(text string) *vm.Table { return h.wrap("ok", vm.String(text)) })),
		vm.Func("set_repl", h.setRepl),
		vm.Func("acl_check_cmd", h.checkCommand),
	})
	for mask, name := range []string{"REPL_NONE", "REPL_AOF", "REPL_REPLICA", "REPL_ALL"} {
		t.SetField(s, name, vm.Number(mask))
	}
	t.SetField(s, "REPL_SLAVE", t.Field(s, "REPL_REPLICA"))
	return t
}

// errorTable returns an error reply as scripts see it. A single word gets the code ERR.
func (h *host) errorTable(reply string) *vm.Table {
	code, message, ok := strings.Cut(reply, " ")
	if !ok {
		code, message = "ERR", reply
	}
	h.s.Scan(len(message))
	return h.wrap("err", h.s.NewString(code+" "+strings.Trim(message, "\r\n")))
}

// require raises an error reply unless ok.
func (h *host) require(ok bool, message string) {
	if !ok {
		h.s.Throw(h.errorTable("ERR " + message))
	}
}

func (h *host) replyMaker(reply func(text string) *vm.Table) vm.Builtin {
	return func(s *vm.State) int {
		text, ok := s.Arg(1).(vm.String)
		if !ok || s.Top() != 1 {
			return s.Return(h.errorTable("ERR wrong number or type of arguments"))
		}
		return s.Return(reply(string(text)))
	}
}

// intArg returns the first argument as an integer, or 0.
func (h *host) intArg() int64 {
	f, _ := h.s.ToNumber(h.s.Arg(1))
	return number.Int64(f)
}

func (h *host) setRESP(s *vm.State) int {
	h.require(s.Top() == 1, "redis.setresp() requires one argument.")
	version := h.intArg()
	h.require(version == 2 || version == 3, "RESP version must be 2 or 3.")
	h.resp3 = version == 3
	return 0
}

// setRepl only checks its argument: every replica makes every write.
func (h *host) setRepl(s *vm.State) int {
	h.require(s.Top() == 1, "redis.set_repl() requires one argument.")
	h.require(h.intArg()&^replAll == 0, "Invalid replication flags. Use REPL_AOF, REPL_REPLICA, REPL_ALL or REPL_NONE.")
	return 0
}

func (h *host) sha1Hex(s *vm.State) int {
	h.require(s.Top() == 1, "wrong number of arguments")
	text, _ := s.ToString(s.Arg(1))
	s.Charge(digestSteps)
	s.Scan(len(text))
	sum := sha1.Sum(nocopy.Bytes(text))
	return s.Return(s.NewString(hex.EncodeToString(sum[:])))
}

func (h *host) checkCommand(s *vm.State) int {
	args, problem := h.commandArgs()
	h.require(problem == "", problem)
	cmd, _ := h.c.Table.Lookup(args)
	h.require(cmd != nil, "Invalid command passed to redis.acl_check_cmd()")
	// The arity need not be right, but keys are only looked for in a whole call.
	for len(args) < max(cmd.Arity, -cmd.Arity) {
		args = append(args, nil)
	}
	if h.c.Level() == core.Level1 {
		return s.Return(vm.Bool(h.c.Guard().Check(h.c.Op.User, cmd, args) == nil))
	}
	denial, steps := h.c.CheckWithin(s.StepsLeft(), cmd, args)
	s.Charge(int(min(steps, s.StepsLeft()+1)))
	return s.Return(vm.Bool(denial == nil))
}

// log writes only on the node that answers the client, but charges on all.
func (h *host) log(s *vm.State) int {
	h.require(s.Top() >= 2, "redis.log() requires two arguments or more.")
	_, ok := s.ToNumber(s.Arg(1))
	h.require(ok, "First argument must be a number (log level).")
	level := h.intArg()
	h.require(level >= 0 && level <= logWarning, "Invalid debug level.")
	s.Charge(logSteps)
	var line []byte
	for i := 2; i <= s.Top() && len(line) < maxLogBytes; i++ {
		if text, ok := s.ToString(s.Arg(i)); ok {
			line = append(append(line, ' '), text[:min(len(text), maxLogBytes-len(line))]...)
		}
	}
	if h.c == nil { // a library's body is being run once more
		return 0
	}
	if log := h.c.Host.ScriptLog; log != nil && !h.c.Unheard() && len(line) > 0 {
		log(int(level), string(line[1:]))
	}
	return 0
}
