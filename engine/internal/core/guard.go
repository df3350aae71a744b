package core

import (
	"iter"
	"maps"
)

// GuardPart names the Part that is the State's Guard.
const GuardPart = "users"

// Guard decides what users may do. Reads call it concurrently.
type Guard interface {
	// Check returns nil if the user may make the call.
	Check(user uint64, cmd *Command, args [][]byte) *Denial
	// MayReadAnyKey reports whether the call may also read keys it does not name.
	MayReadAnyKey(user uint64, cmd *Command, args [][]byte) bool
}

// Denial says why a call was refused, in the words of ACL LOG.
type Denial struct {
	Cmd     *Command
	User    string // empty if there is no such user any more
	Reason  string // "command", "key" or "channel"
	Object  string // its name
	Context string // "toplevel", "multi" or "lua"
}

// ErrNoAuth refuses a client that has not logged in.
const ErrNoAuth Error = "NOAUTH Authentication required."

// Error returns the reply, which does not repeat a key or channel.
func (d *Denial) Error() string {
	message := "No permissions to access a " + d.Reason
	if d.Reason == "command" {
		message = "User " + d.User + " has no permissions to run the '" + d.Object + "' command"
	}
	switch {
	case d.User == "":
		return string(ErrNoAuth)
	case d.Context == "lua":
		return "ERR ACL failure in script: " + message
	case d.Context == "multi":
		return "NOPERM ACLs rules changed between the moment the transaction was accumulated and the EXEC call. " +
			"This command is no longer allowed for the following reason: no permission to " + map[string]string{
			"command": "execute the command or subcommand",
			"key":     "touch the specified keys",
			"channel": "access one of the channels used as arguments",
		}[d.Reason]
	}
	return "NOPERM " + message
}

// Auditor is a Tracer that also hears of refused calls, which neither begin nor end.
type Auditor interface{ Denied(d *Denial) }

// Guard returns the Part that decides what users may do.
func (s *State) Guard() Guard { return s.guard }

// deny refuses a call.
func (c *Ctx) deny(d *Denial) error {
	if c.InScript {
		d.Context = "lua"
	} else if c.depth > 0 {
		d.Context = "multi"
	}
	if d.Cmd.FullName == "exec" && c.Op.Watching && !c.ReadOnly {
		c.EndWatch()
	}
	if auditor, ok := c.tracer.(Auditor); ok {
		auditor.Denied(d)
	} else if c.ReadOnly && c.tracer == nil {
		c.needsLog = true // a forwarded read is handed back, for the client's node to record
	}
	c.Out.Error(d.Error())
	return d
}

// Subscriptions iterates, in no order, over what a connection subscribes to.
func (s *State) Subscriptions(conn Client, topic Topic) iter.Seq[string] {
	return maps.Keys(s.subscriptions.of(conn, topic))
}
