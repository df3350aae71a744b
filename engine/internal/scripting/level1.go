package scripting

import (
	"bytes"
	"math"
	"slices"
	"strings"

	"github.com/redoubt-kv/redoubt/engine/internal/argv"
	"github.com/redoubt-kv/redoubt/engine/internal/core"
	"github.com/redoubt-kv/redoubt/engine/internal/keyword"
	"github.com/redoubt-kv/redoubt/engine/internal/lua/vm"
)

// At Level1 a command is charged for its arguments, its reply and the data it adds,
// and some commands for an estimate of what they read.

// Prices in steps.
const (
	level1CommandSteps  = 30
	level1ArgumentSteps = 6
	level1ElementSteps  = 4  // of a reply
	visitSteps          = 10 // for each key or element that a scan may look at
	flushSteps          = 2000
	// The sums of INCRBYFLOAT are exact, which for a huge exponent takes thousands of digits.
	floatSteps     = 200
	hugeFloatSteps = 100_000
	maxPlainFloat  = 64 // bytes
)

// Accounted bytes of its keys that a command gets through in a step.
const (
	wordwise     = 128     // a machine word at a time
	listwise     = 16      // comparing packed elements
	elementwise  = 2       // hashing or parsing each element
	chunkwise    = 1 << 14 // skipping whole chunks of a list
	registerwise = 2       // a HyperLogLog's registers
)

// hiddenWork returns the price of a command that can read much and reply little.
// It is that of the worst case, from sizes that all replicas agree on.
func hiddenWork(c *core.Ctx, cmd *core.Command, args [][]byte) int {
	const denseHyperLogLog = 12 << 10
	var steps int64
	switch cmd.FullName {
	case "bitcount", "bitpos", "bitop", "copy", "digest", "delex", "cfg.list", "cfg.watch", "cfg.del":
		steps = keyBytes(c, cmd, args) / wordwise
	case "set":
		if slices.ContainsFunc(args[3:], func(arg []byte) bool { return keyword.Is(arg, "ifdeq") || keyword.Is(arg, "ifdne") }) {
			steps = keyBytes(c, cmd, args) / wordwise
		}
	case "lrem", "linsert", "lpos", "dump":
		steps = keyBytes(c, cmd, args) / listwise
	case "lindex", "lset", "lrange":
		steps = keyBytes(c, cmd, args) / chunkwise
	case "sort", "sort_ro": // a packed element can be as small as two bytes
		steps = keyBytes(c, cmd, args) * 3
	case "sinter", "sintercard", "sinterstore", "sunion", "sunionstore", "sdiff", "sdiffstore",
		"zinter", "zintercard", "zinterstore", "zunion", "zunionstore", "zdiff", "zdiffstore", "zrangestore",
		"georadius", "georadius_ro", "georadiusbymember", "georadiusbymember_ro", "geosearch", "geosearchstore":
		steps = keyBytes(c, cmd, args) / elementwise
	case "pfcount", "pfmerge":
		steps = int64(len(args)-1) * denseHyperLogLog / registerwise
	case "lcs":
		steps = keyBytes(c, cmd, args[:2]) * (keyBytes(c, cmd, args) - keyBytes(c, cmd, args[:2])) / 4
	case "keys":
		steps = keyCount(c) * visitSteps
	case "scan":
		steps = min(keyCount(c), scanCount(args)) * visitSteps
	case "sscan", "hscan", "zscan":
		steps = min(keyBytes(c, cmd, args)/elementwise, scanCount(args)*visitSteps)
	case "xpending":
		if len(args) > 3 && keyword.Is(args[3], "idle") {
			steps = keyBytes(c, cmd, args) / wordwise
		}
	case "xautoclaim": // looks at ten entries for each that it may claim
		steps = min(keyBytes(c, cmd, args)/listwise, scanCount(args)*10*visitSteps)
	case "incrbyfloat", "hincrbyfloat":
		steps = floatSteps
		if increment := args[len(args)-1]; len(increment) > maxPlainFloat || hasHugeExponent(increment) {
			steps = hugeFloatSteps
		}
	case "flushall", "flushdb", "swapdb":
		steps = flushSteps
	}
	return int(steps)
}

func hasHugeExponent(numeral []byte) bool {
	mark := bytes.LastIndexAny(numeral, "eEpP")
	return mark >= 0 && len(numeral)-mark > len("e-99")
}

// revealedWork returns the price of work that only a command's reply tells of: a
// stored number that was huge gives a long sum or an error.
func revealedWork(cmd *core.Command, reply []byte) int {
	if strings.HasSuffix(cmd.Name, "incrbyfloat") && (len(reply) > maxPlainFloat || reply[0] == '-') {
		return hugeFloatSteps
	}
	return 0
}

// keyBytes sums the sizes of the keys that args name, up to a total that can be squared.
func keyBytes(c *core.Ctx, cmd *core.Command, args [][]byte) (total int64) {
	refs, _ := cmd.KeysOf(args)
	for _, ref := range refs {
		if e, found := c.Peek(args[ref.Index]); found {
			total += e.Size(0)
		}
	}
	return min(total, math.MaxInt32)
}

func keyCount(c *core.Ctx) int64 {
	keys, _ := c.KeyCount(c.DB)
	return int64(keys)
}

// scanCount returns the highest COUNT option in args.
func scanCount(args [][]byte) int64 {
	count := int64(10)
	for i := 2; i+1 < len(args); i++ {
		if n, err := argv.Int(args[i+1]); err == nil && keyword.Is(args[i], "count") {
			count = max(count, min(n, math.MaxInt32))
		}
	}
	return count
}

// callLevel1 runs a command that was admitted, and returns its reply as a Lua value.
func (h *host) callLevel1(cmd *core.Command, args [][]byte) (result vm.Value, failed bool) {
	reply := h.executeLevel1(cmd, args)
	h.s.Allocate(len(reply))
	d := decoder{h, string(reply), level1ElementSteps}
	return d.value(), reply[0] == '-'
}

// executeLevel1 runs a command at the script's expense, and returns its reply.
func (h *host) executeLevel1(cmd *core.Command, args [][]byte) []byte {
	c, s := h.c, h.s
	s.Charge(hiddenWork(c, cmd, args))
	var before int64
	writes := cmd.Flags&core.Write != 0
	if writes {
		before = c.UsedMemory()
	}
	h.reply.Reset()
	h.reply.RESP3, h.reply.Limit = h.resp3, int(s.MemoryLimit()-s.Allocated())+1
	out := c.Out
	c.Out, c.InScript = &h.reply, true
	c.TakeWork()
	_ = c.Call(cmd, args) // the error is in the reply
	c.Out, c.InScript = out, false
	clear(args)
	if c.NeedsLog() {
		s.Abandon()
	}
	if h.reply.Overflowed() {
		s.Allocate(h.reply.Limit)
	}
	if writes {
		s.Allocate(int(max(c.UsedMemory()-before, 0)))
	}
	s.Charge(revealedWork(cmd, h.reply.Bytes()) + int(c.TakeWork()))
	return h.reply.Bytes()
}

// buildLevel1 is build, with compiling at the expense of the one run for all bodies.
func (f *family) buildLevel1(c *core.Ctx, sources []string, admit func(name string) error) (built *libraries, err error) {
	built = emptyLibraries()
	failure := inSandbox(f.functions, session{c: c}, func(h *host) {
		for _, source := range sources {
			var l *library
			if l, err = compileLibrary(source, h.s.Compile, admit); err != nil {
				return
			}
			if err = built.checkAbsent(l.name); err != nil {
				return
			}
			if err = h.discover(l); err != nil {
				return
			}
			l.planInstances() // for when the level is raised
			if err = built.install([]*library{l}, unlimited, unlimited); err != nil {
				return
			}
		}
	})
	if failure != nil {
		return nil, errStopped(failure)
	}
	return built, err
}

// endLevel1 reports a run's steps, which are none if it failed. Only the client's node
// encodes its result, so what happens then may matter only to a read.
func (h *host) endLevel1(ranOut bool) {
	h.c.ScriptEnded(h.level1Steps, ranOut && (!h.returned || h.c.ReadOnly))
}
