package streams

import (
	"errors"
	"strings"

	"github.com/redoubt-kv/redoubt/engine/internal/core"
	"github.com/redoubt-kv/redoubt/engine/internal/cost"
	"github.com/redoubt-kv/redoubt/engine/internal/keyword"
	"github.com/redoubt-kv/redoubt/engine/internal/nocopy"
)

const (
	errBusyGroup   core.Error = "BUSYGROUP Consumer Group name already exists"
	errEntriesRead core.Error = "ERR value for ENTRIESREAD must be positive or -1"
	errNeedsKey    core.Error = "ERR The XGROUP subcommand requires the key to exist. Note that for CREATE you may " +
		"want to use the MKSTREAM option to create an empty stream automatically."
)

func errNoKeyOrGroup(key, name []byte) core.Error {
	return core.Error("NOGROUP No such key '" + string(key) + "' or consumer group '" + string(name) + "'")
}

func errNoGroup(key, name []byte) error {
	return core.Error("NOGROUP No such consumer group '" + string(name) + "' for key name '" + string(key) + "'")
}

func errSubcommandSyntax(c *core.Ctx, args [][]byte) error {
	return core.Errorf("unknown subcommand or wrong number of arguments for '%s'. Try %s HELP.",
		args[1], strings.ToUpper(c.Cmd.Parent.Name))
}

// parseGroupOptions reads what follows the id in XGROUP CREATE and SETID.
func parseGroupOptions(c *core.Ctx, args [][]byte, mayCreate bool) (read int64, create bool, err error) {
	read = unknown
	for options := args[5:]; len(options) > 0 && err == nil; options = options[1:] {
		switch {
		case mayCreate && keyword.Is(options[0], "mkstream"):
			create = true
		case keyword.Is(options[0], "entriesread") && len(options) > 1:
			options = options[1:]
			read, err = parseAtLeast(options[0], unknown, errEntriesRead)
		default:
			err = errSubcommandSyntax(c, args)
		}
	}
	return read, create, err
}

// editStream returns the stream that an XGROUP subcommand names.
func editStream(c *core.Ctx, args [][]byte) (*stream, error) {
	s, err := core.Edit[*stream](c, args[2])
	if s == nil && err == nil {
		return nil, errNeedsKey
	}
	return s, err
}

// editStreamGroup is editStream for a subcommand whose group must exist too.
func editStreamGroup(c *core.Ctx, args [][]byte) (*stream, *group, error) {
	s, err := editStream(c, args)
	g := s.editGroup(args[3])
	if g == nil && err == nil {
		err = errNoGroup(args[2], args[3])
	}
	return s, g, err
}

func xgroupCreate(c *core.Ctx, args [][]byte) error {
	const maxArgs = 8
	key, name := args[2], args[3]
	read, create, err := parseGroupOptions(c, args, true)
	if err != nil {
		return err
	}
	s, err := editStream(c, args)
	if create && errors.Is(err, errNeedsKey) {
		err = nil
	}
	last := s.lastID()
	switch {
	case err != nil:
	case len(args) > maxArgs:
		err = errSubcommandSyntax(c, args)
	case string(args[4]) != "$":
		last, err = parseID(args[4])
	}
	switch {
	case err != nil:
		return err
	case s.group(name) != nil:
		return errBusyGroup
	case s == nil:
		s = newStream()
		c.Create(key, s)
	}
	c.Charge(findSteps)
	s.addGroup(name, last, read)
	c.Notify(key, core.EventStream, "xgroup-create")
	c.Out.OK()
	return nil
}

func xgroupSetID(c *core.Ctx, args [][]byte) error {
	const maxArgs = 7
	read, _, err := parseGroupOptions(c, args, false)
	if err != nil {
		return err
	}
	s, g, err := editStreamGroup(c, args)
	if err != nil {
		return err
	}
	if len(args) > maxArgs {
		return errSubcommandSyntax(c, args)
	}
	last := s.last
	if string(args[4]) != "$" {
		if last, err = parseBound(args[4], 0); err != nil {
			return err
		}
	}
	g.last, g.read = last, read
	c.Notify(args[2], core.EventStream, "xgroup-setid")
	c.Out.OK()
	return nil
}

func xgroupDestroy(c *core.Ctx, args [][]byte) error {
	s, err := editStream(c, args)
	if err != nil {
		return err
	}
	if g := s.group(args[3]); g != nil {
		c.Visit(4 * cost.PackedSteps * int64(g.consumers.Len()))
	}
	found := s.removeGroup(args[3])
	if found {
		c.Notify(args[2], core.EventStream, "xgroup-destroy")
		c.SignalReady(args[2]) // its blocked readers get an error
	}
	c.Out.Flag(found)
	return nil
}

func xgroupCreateConsumer(c *core.Ctx, args [][]byte) error {
	s, g, err := editStreamGroup(c, args)
	if err != nil {
		return err
	}
	_, found := g.consumers.Get(nocopy.String(args[4]))
	c.Visit(findSteps)
	if !found {
		visit(c, args[2], s, g, args[4])
	}
	c.Out.Flag(!found)
	return nil
}

// visit returns the named consumer for changing, created if need be and seen now.
func visit(c *core.Ctx, key []byte, s *stream, g *group, name []byte) *consumer {
	who := g.editConsumer(string(name))
	if who == nil {
		who = s.addConsumer(g, string(name), c.Now)
		c.Notify(key, core.EventStream, "xgroup-createconsumer")
	}
	who.seen = c.Now
	return who
}

func xgroupDelConsumer(c *core.Ctx, args [][]byte) error {
	s, g, err := editStreamGroup(c, args)
	if err != nil {
		return err
	}
	pending := 0
	if who, found := g.consumers.Get(nocopy.String(args[4])); found {
		pending = who.pending.Len()
		c.Visit(findSteps * int64(1+pending))
		s.removeConsumer(g, who.name)
		c.Notify(args[2], core.EventStream, "xgroup-delconsumer")
	}
	c.Out.Int(int64(pending))
	return nil
}
