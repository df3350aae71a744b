package core

import "github.com/redoubt-kv/redoubt/engine/resp"

// A wrapper is a command whose last arguments are a call of another; see Command.WrapsAt.
// The wrapped command is as Nested as its wrapper, but it never blocks and is never Queued.

// IsScript reports whether the command runs a script or a function.
func (cmd *Command) IsScript() bool {
	return cmd.Group == "scripting" && cmd.Flags&NoMandatoryKeys != 0
}

// Wrapped returns the command and the arguments inside a wrapper's call, or why the wrapper
// refuses them. For any other command it returns nothing.
//
// A wrapper takes scripts, and what scripts may call: only those reply the same on every
// replica, and have no secret among their arguments.
func (cmd *Command) Wrapped(args [][]byte) (*Command, [][]byte, error) {
	if cmd.WrapsAt == 0 || len(args) <= cmd.WrapsAt {
		return nil, nil, nil
	}
	call := args[cmd.WrapsAt:]
	inner, err := cmd.table.Lookup(call)
	if err != nil {
		return nil, nil, err
	}
	forScripts := inner.Flags&NoScript == 0 && inner.Handler != nil
	if !forScripts && !inner.IsScript() || inner.FullName == "select" {
		return nil, nil, Errorf("'%s' is not allowed inside '%s'", inner.FullName, cmd.FullName)
	}
	return inner, call, nil
}

// appendWrappedKeys adds the keys of the wrapped call, if there is one.
func (cmd *Command) appendWrappedKeys(refs []KeyRef, args [][]byte) []KeyRef {
	inner, call, _ := cmd.Wrapped(args) // a call that is refused uses no keys
	if inner == nil {
		return refs
	}
	innerRefs, _ := inner.KeysOf(call) // nor does one with a malformed count
	for _, ref := range innerRefs {
		refs = append(refs, KeyRef{cmd.WrapsAt + ref.Index, ref.Flags})
	}
	return refs
}

// CallWrapped is Call for a wrapper, with the reply going to out. The command cannot Reserve
// the last setAside bytes below the ceiling. wrote says whether a command that may write or
// publish has succeeded, which in a script can be so despite err.
func (c *Ctx) CallWrapped(cmd *Command, args [][]byte, out *resp.Writer, setAside int64) (wrote bool, err error) {
	before := c.work.writes
	c.wrapperOut, c.Out, c.budget.setAside = c.Out, out, setAside
	defer func() { c.wrapperOut, c.Out, c.budget.setAside = nil, c.wrapperOut, 0 }()
	err = c.Call(cmd, args)
	return c.work.writes != before, err
}

// Queued reports whether the command is itself one of a transaction's, so that EXEC has asked its Guard.
func (c *Ctx) Queued() bool { return c.Nested() && !c.InScript && c.wrapperOut == nil }

// Unheard reports whether this replica discards the operation's reply.
func (c *Ctx) Unheard() bool { return c.Out.Discard || c.wrapperOut != nil && c.wrapperOut.Discard }

// onlyRepeats reports whether the call is a wrapper's that will store and run nothing.
func (c *Ctx) onlyRepeats(cmd *Command, args [][]byte) bool {
	return cmd.WrapsAt != 0 && c.Growth(cmd, args) == 0
}
