package core

import (
	"strconv"

	"github.com/redoubt-kv/redoubt/engine/internal/nocopy"
)

// A directive is an operation of the cluster itself, by which its groups work together. It is
// declared like a command, but no client can send it, no ACL rule applies, and it has no budget.

const errMalformedDirective Error = "ERR malformed directive"

func coreDirectives() []*Command {
	return []*Command{
		{Name: catalogDirective, Arity: 4, Handler: installCatalog},
		{Name: relayDirective, Arity: -5, Handler: relay},
		{Name: relayedDirective, Arity: 2, Handler: dropRelayed},
	}
}

func (t *Table) addDirectives(directives []*Command) {
	for _, cmd := range directives {
		cmd.FullName, t.directives[cmd.Name] = cmd.Name, cmd
	}
}

func (c *Ctx) runDirective() {
	args := c.Op.Args
	cmd := c.Table.directives[string(args[0])]
	if cmd == nil || !cmd.takes(len(args)) {
		c.Out.Error(errMalformedDirective.Error())
		return
	}
	c.Cmd, c.budget.maxSteps = cmd, unmeteredSteps
	c.depth++
	err := c.handle(cmd, args)
	c.depth--
	if err != nil {
		c.Out.Error(err.Error())
	}
	c.settle()
}

// unmeteredSteps is more than any operation takes, and leaves room to count on.
const unmeteredSteps = 1 << 62

func formatNumber[N int | uint64](n N) []byte { return strconv.AppendUint(nil, uint64(n), 10) }

// directiveNumber reads what formatNumber wrote, and else ends the directive.
func directiveNumber(arg []byte) uint64 {
	n, err := strconv.ParseUint(nocopy.String(arg), 10, 64)
	if err != nil {
		panic(refusal{errMalformedDirective})
	}
	return n
}
