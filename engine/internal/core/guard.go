package core

// GuardPart names the Part that is the State's Guard.
const GuardPart = "users"

// Guard decides what users may do. Reads call it concurrently.
type Guard interface {
	// Check returns nil if the user may make the call.
	Check(user uint64, cmd *Command, args [][]byte) *Denial
	// MayReadAnyKey reports whether the call may also read keys it does not name.
	MayReadAnyKey(user uint64, cmd *Command, args [][]byte) bool
}

// MeteredGuard is a Guard whose work can be charged to a command.
type MeteredGuard interface {
	Guard
	// CheckWithin is Check that counts its steps. Once they are above maxSteps, it denies the call.
	CheckWithin(user uint64, cmd *Command, args [][]byte, maxSteps int64) (denial *Denial, steps int64)
	// MayReadAnyKeyWithin is to MayReadAnyKey what CheckWithin is to Check.
	MayReadAnyKeyWithin(user uint64, cmd *Command, args [][]byte, maxSteps int64) (may bool, steps int64)
	// NameOf returns the name of a user, or nothing if there is no such user any more.
	NameOf(user uint64) string
}

// Denial says why a call was refused, in the words of ACL LOG.
type Denial struct {
	Cmd     *Command
	User    string // empty if there is no such user any more
	Reason  string // "command", "key" or "channel"
	Object  string // its name
	Context string // "toplevel", "multi" or "lua"
}

// Undecided is the Reason of a Denial whose check ran out of steps.
const Undecided = "steps"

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

// CheckWithin is MeteredGuard.CheckWithin for the operation's user. The caller pays the steps.
func (c *Ctx) CheckWithin(maxSteps int64, cmd *Command, args [][]byte) (denial *Denial, steps int64) {
	return c.guard.CheckWithin(c.Op.User, cmd, args, maxSteps)
}

// UserName returns the name of the operation's user, or nothing for what no client does, such as an expiry.
func (c *Ctx) UserName() string {
	if c.Op == nil {
		return ""
	}
	return c.guard.NameOf(c.Op.User)
}

func (c *Ctx) stepsLeft() int64 { return c.budget.maxSteps - c.budget.steps }

// CheckAs is Guard.Check for a handler, which it ends if that is too much work.
func (c *Ctx) CheckAs(user uint64, cmd *Command, args [][]byte) *Denial {
	denial, steps := c.guard.CheckWithin(user, cmd, args, c.stepsLeft())
	c.Visit(steps)
	return denial
}

// MayReadAnyKey is Guard.MayReadAnyKey for the current command, which it ends if that is too much work.
func (c *Ctx) MayReadAnyKey(args [][]byte) bool {
	may, steps := c.guard.MayReadAnyKeyWithin(c.Op.User, c.Cmd, args, c.stepsLeft())
	c.Visit(steps)
	return may
}

// abandonCheck refuses a call because the budget ran out before the Guard could decide.
func (c *Ctx) abandonCheck(cmd *Command, args [][]byte) error {
	var err error = errOutOfSteps
	if c.budget.quick {
		c.giveUpQuickRead()
		err = ErrNeedsLog
	}
	c.Reject(cmd, args, err)
	c.Out.Error(err.Error())
	return err
}

// deny refuses a call.
func (c *Ctx) deny(d *Denial, args [][]byte) error {
	if d.Reason == Undecided {
		return c.abandonCheck(d.Cmd, args)
	}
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
