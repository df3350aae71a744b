package scripting

import (
	"bytes"
	"math/bits"
	"slices"

	"github.com/redoubt-kv/redoubt/engine/internal/core"
	"github.com/redoubt-kv/redoubt/engine/internal/cost"
	"github.com/redoubt-kv/redoubt/engine/internal/declare"
	"github.com/redoubt-kv/redoubt/engine/internal/keyword"
	"github.com/redoubt-kv/redoubt/engine/internal/lua/vm"
	"github.com/redoubt-kv/redoubt/engine/internal/nocopy"
	"github.com/redoubt-kv/redoubt/engine/rdb"
)

// Prices in steps.
const (
	listedSteps    = 2 * cost.LookupSteps // for putting a library in order among the others
	describedSteps = 24                   // for a function's part of a reply, beside its texts
)

func (f *family) functionCommand() *core.Command {
	const since, changes = "7.0.0", core.NoScript | core.Write
	return &core.Command{Name: "function", Arity: -2, Since: since, Summary: "Manage libraries of Lua functions.", Subcommands: []*core.Command{
		{
			Name: "load", Arity: -3, Scope: core.ChangesFunctions, Flags: changes | core.DenyOOM, Since: since,
			Syntax: "[REPLACE] function-code", Summary: "Add a library, and get its name.", Handler: f.load,
			Growth: declare.HandlerReserves, // libraries are not data, and have a share of their own
		},
		{
			Name: "delete", Arity: 3, Scope: core.ChangesFunctions, Flags: changes, Since: since,
			Syntax: "library-name", Summary: "Remove a library.", Handler: functionDelete,
		},
		{
			Name: "flush", Arity: -2, Scope: core.ChangesFunctions, Flags: changes, Since: since,
			Syntax: "[ASYNC | SYNC]", Summary: "Remove all libraries.", Handler: functionFlush,
		},
		{
			Name: "list", Arity: -2, Flags: core.NoScript, Since: since,
			Syntax: "[LIBRARYNAME library-name-pattern] [WITHCODE]", Summary: "Describe the libraries.", Handler: functionList,
		},
		{
			Name: "dump", Arity: 2, Flags: core.NoScript, Since: since,
			Summary: "Get all libraries as one payload for FUNCTION RESTORE.", Handler: functionDump,
		},
		{
			Name: "restore", Arity: -3, Scope: core.ChangesFunctions, Flags: changes | core.DenyOOM, Since: since,
			Syntax: "serialized-value [FLUSH | APPEND | REPLACE]", Summary: "Add the libraries of a FUNCTION DUMP.", Handler: f.restore,
			Growth: declare.HandlerReserves,
		},
		{
			Name: "stats", Arity: 2, Flags: core.NoScript | core.AllowBusy, Since: since,
			Summary: "Count the libraries and functions.", Handler: functionStats,
		},
		killCommand(since),
		declare.HelpCommand(since),
	}}
}

func (f *family) call(c *core.Ctx, args [][]byte) error {
	e, found := librariesOf(c.State).exports[string(lowered(c, args[1]))]
	if !found || len(e.name) != len(args[1]) { // some other letters fold to ASCII
		return core.Errorf("Function not found")
	}
	keys, rest, err := splitKeys(args, core.Error("ERR Bad number of keys provided"))
	if err != nil {
		return err
	}
	var in *vm.Instance
	if e.library.instances != nil && c.Level() > core.Level1 {
		in = e.library.takeInstance(c)
		defer e.library.returnInstance(c, in)
	}
	return run(c, f.functions, e.name, e.flags, func(h *host) int {
		if in != nil {
			h.s.Push(h.s.Enter(in, e.index))
		} else {
			h.s.Push(h.callback(e))
		}
		return h.s.Return(h.list(keys), h.list(rest))
	})
}

// lowered returns text in lower case, at the command's expense.
func lowered(c *core.Ctx, text []byte) []byte {
	const bytesPerStep, maxGrowth = 4, 3 // a byte that is not UTF-8 becomes three
	c.Visit(int64(len(text)) / bytesPerStep)
	c.Borrow(maxGrowth * int64(len(text)))
	defer c.Repay(maxGrowth * int64(len(text)))
	return bytes.ToLower(text)
}

func anyName(string) error { return nil }

func (f *family) load(c *core.Ctx, args [][]byte) error {
	current, last := librariesOf(c.State), len(args)-1
	admit := current.checkAbsent
	for _, option := range args[2:last] {
		if !keyword.Is(option, "replace") {
			return core.Errorf("Unknown option given: %s", option)
		}
		admit = anyName
	}
	source, err := copySource(c, args[last], errLibrariesShare)
	if err != nil {
		return err
	}
	built, err := f.build(c, []string{source}, admit)
	if err != nil {
		return err
	}
	fresh := built.sorted()
	if err = current.install(fresh, c.Setting(librariesSize), c.Shares().Code); err == nil {
		c.Out.BulkString(fresh[0].name)
	}
	return err
}

func errTooManyArgs(subcommand []byte) error {
	return core.Errorf("unknown subcommand or wrong number of arguments for '%s'. Try FUNCTION HELP.", subcommand)
}

func (f *family) restore(c *core.Ctx, args [][]byte) error {
	policy := "append"
	if len(args) > 4 {
		return errTooManyArgs(args[1])
	} else if len(args) == 4 {
		policy = keyword.Lower(args[3])
	}
	if policy != "append" && policy != "replace" && policy != "flush" {
		return core.Errorf("Wrong restore policy given, value should be either FLUSH, APPEND or REPLACE.")
	}
	sources, err := openDump(c, args[2])
	if err != nil {
		return err
	}
	built, err := f.build(c, sources, anyName)
	if err != nil {
		return err
	}
	current, fresh := librariesOf(c.State), built.sorted()
	target := current
	if policy == "flush" {
		target = emptyLibraries()
	}
	for _, l := range fresh {
		if policy == "append" && current.byName[l.name] != nil {
			return core.Errorf("Library %s already exists", l.name)
		}
	}
	if err = target.install(fresh, c.Setting(librariesSize), c.Shares().Code); err == nil {
		*current = *target
		c.Out.OK()
	}
	return err
}

// openDump returns the sources in a payload of FUNCTION DUMP.
func openDump(c *core.Ctx, payload []byte) (sources []string, err error) {
	const bytesPerStep, copies, recordBytes = 8, 2, 64
	c.Visit(int64(len(payload)) / bytesPerStep)
	r, err := rdb.OpenDump(payload)
	if err != nil {
		return nil, core.Errorf("DUMP payload version or checksum are wrong")
	}
	r.Admit(func(size int) error {
		c.Visit(int64(size) / bytesPerStep)
		c.Borrow(copies * int64(size))
		return nil
	})
	for !r.AtEOF() {
		switch r.Byte() {
		case rdb.OpFunction2:
		case rdb.OpFunctionPreGA:
			return nil, core.Errorf("Pre-GA function format not supported")
		default:
			return nil, core.Errorf("given type is not a function")
		}
		source := r.String()
		if r.Err() != nil {
			return nil, core.Errorf("Failed loading library payload")
		}
		c.Visit(listedSteps + int64(min(len(source), maxShebang)))
		c.Borrow(recordBytes)
		// Stop at the first record of junk, before a long payload of it fills sources.
		if _, _, err := parseLibrary(source); err != nil {
			return nil, err
		}
		sources = append(sources, source)
	}
	return sources, nil
}

func functionDump(c *core.Ctx, _ [][]byte) error {
	const copies = 3 // of the payload, while its buffer grows
	all := librariesOf(c.State)
	c.Visit(int64(len(all.byName)) * listedSteps)
	length := 0
	for _, l := range all.byName {
		length += len(l.source)
	}
	c.VisitBytes((copies + 1) * length) // and the checksum
	c.Borrow(copies * int64(length))
	c.Out.Bulk(rdb.Dump(all.Export()))
	return nil
}

func functionDelete(c *core.Ctx, args [][]byte) error {
	all := librariesOf(c.State)
	l := all.byName[string(args[2])]
	if l == nil {
		return core.Errorf("Library not found")
	}
	c.Visit(int64(len(l.functions)) * cost.LookupSteps)
	all.remove(l)
	c.Out.OK()
	return nil
}

func functionFlush(c *core.Ctx, args [][]byte) error {
	if len(args) > 3 {
		return errTooManyArgs(args[1])
	}
	if !isFlushMode(args[2:]) {
		return core.Errorf("FUNCTION FLUSH only supports SYNC|ASYNC option")
	}
	*librariesOf(c.State) = *emptyLibraries()
	c.Out.OK()
	return nil
}

func functionList(c *core.Ctx, args [][]byte) error {
	c.Visit(int64(len(librariesOf(c.State).byName)) * listedSteps)
	shown, withCode, filtered := librariesOf(c.State).sorted(), false, false
	for i := 2; i < len(args); i++ {
		switch word := keyword.Lower(args[i]); {
		case word == "withcode" && !withCode:
			withCode = true
		case word != "libraryname" || filtered:
			return core.Errorf("Unknown argument %s", core.Clip(args[i]))
		case i+1 == len(args):
			return core.Errorf("library name argument was not given")
		default:
			i++
			pattern := lowered(c, args[i])
			shown = slices.DeleteFunc(shown, func(l *library) bool { return !c.Selects(pattern, lowered(c, nocopy.Bytes(l.name))) })
			filtered = true
		}
	}
	c.Out.Array(len(shown))
	for _, l := range shown {
		describeLibrary(c, l, withCode)
	}
	return nil
}

func bulks(c *core.Ctx, texts ...string) {
	for _, text := range texts {
		c.Visit(cost.PackedSteps + int64(len(text))/cost.BytesPerStep)
		c.Out.BulkString(text)
	}
}

func describeLibrary(c *core.Ctx, l *library, withCode bool) {
	if withCode {
		c.Out.Map(4)
	} else {
		c.Out.Map(3)
	}
	bulks(c, "library_name", l.name, "engine", engineName, "functions")
	c.Out.Array(len(l.functions))
	for _, f := range l.functions {
		c.Visit(describedSteps)
		c.Out.Map(3)
		if bulks(c, "name", f.name, "description"); f.described {
			bulks(c, f.description)
		} else {
			c.Out.Null()
		}
		bulks(c, "flags")
		c.Out.Set(bits.OnesCount8(uint8(f.flags)))
		for i, name := range flagNames() {
			if f.flags&(1<<i) != 0 {
				c.Out.Status(name)
			}
		}
	}
	if withCode {
		bulks(c, "library_code", l.source)
	}
}

func functionStats(c *core.Ctx, _ [][]byte) error {
	all := librariesOf(c.State)
	c.Out.Map(2)
	bulks(c, "running_script")
	c.Out.Null()
	bulks(c, "engines")
	c.Out.Map(1)
	bulks(c, engineName)
	c.Out.Map(2)
	bulks(c, "libraries_count")
	c.Out.Int(int64(len(all.byName)))
	bulks(c, "functions_count")
	c.Out.Int(int64(len(all.exports)))
	return nil
}
