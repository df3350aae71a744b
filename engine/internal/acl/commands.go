package acl

import (
	"errors"
	"slices"
	"strings"

	"github.com/redoubt-kv/redoubt/engine/internal/core"
	"github.com/redoubt-kv/redoubt/engine/internal/cost"
	"github.com/redoubt-kv/redoubt/engine/internal/declare"
	"github.com/redoubt-kv/redoubt/engine/internal/keyword"
	"github.com/redoubt-kv/redoubt/engine/resp"
)

const (
	maxUsers     = 1024
	maxNameBytes = 256
	maxSelectors = 64       // of one user, with its own rules as the first
	maxRuleBytes = 32 << 10 // of one ACL SETUSER, and of one user as ACL LIST shows it

	requirePassName = "requirepass"
)

var channelDefault = &core.Setting{
	Name: "acl-pubsub-default", Default: "resetchannels", Parse: core.EnumSetting("allchannels", "resetchannels"),
	Summary: "The channels that a new user or selector starts with.",
}

// Family declares the ACL commands that need only the users. The server adds the rest.
func Family() core.Family {
	const (
		anyone = core.NoScript | core.Loading | core.Stale
		admin  = anyone | core.Admin
		change = admin | core.MayReplicate
	)
	requirePass := &core.Setting{
		Name: requirePassName, Parse: parseRequirePass, Apply: setDefaultPassword,
		Summary: "Setting it replaces the default user's passwords; empty means none. It always reads as empty, as only a hash is kept.",
	}
	commands := []*core.Command{
		{
			Name: "setuser", Arity: -3, Scope: core.ChangesAccess, Flags: change, Since: "6.0.0", Syntax: "username [rule [rule ...]]",
			Summary: "Create or change a user on all nodes, durably.", Handler: setUser,
		},
		{
			Name: "deluser", Arity: -3, Scope: core.ChangesAccess, Flags: change, Since: "6.0.0", Syntax: "username [username ...]",
			Summary: "Remove users, and disconnect them on all nodes.", Handler: deleteUsers,
		},
		{Name: "getuser", Arity: 3, Flags: admin, Since: "6.0.0", Syntax: "username", Summary: "Describe a user.", Handler: getUser},
		{Name: "list", Arity: 2, Flags: admin, Since: "6.0.0", Summary: "Describe every user as the rules that make it.", Handler: list},
		{Name: "users", Arity: 2, Flags: admin, Since: "6.0.0", Summary: "List the users' names.", Handler: list},
		{Name: "whoami", Arity: 2, Flags: anyone, Since: "6.0.0", Summary: "Get the name of the connection's user.", Handler: whoAmI},
		{
			Name: "cat", Arity: -2, Flags: anyone, Since: "6.0.0", Route: declare.Always(core.Stateless), Syntax: "[category]",
			Summary: "List the categories, or the commands of one.", Handler: categories,
		},
		{
			Name: "dryrun", Arity: -4, Flags: admin, Since: "7.0.0", Syntax: "username command [arg [arg ...]]",
			Summary: "Say whether a user may run a command, without running it.", Handler: dryRun,
		},
		declare.HelpCommand("6.0.0"),
	}
	return core.Family{
		Group: "server", Settings: []*core.Setting{channelDefault, requirePass}, Parts: []core.PartKind{{Name: core.GuardPart, New: newStore}},
		Commands: []*core.Command{{Name: "acl", Arity: -2, Since: "6.0.0", Summary: "Manage users and their permissions.", Subcommands: commands}},
	}
}

func parseRequirePass(text string) (core.SettingValue, error) {
	if text != "" && !isHash(text) {
		return core.SettingValue{}, errors.New("the password was not hashed")
	}
	return core.SettingValue{Text: text}, nil
}

func setDefaultPassword(s *core.State, hash core.SettingValue) {
	st := s.Guard().(*store)
	u := *st.users.first
	if u.noPassword, u.hashes = hash.Text == "", nil; !u.noPassword {
		u.hashes = []string{hash.Text}
	} else if st.users.first.noPassword {
		return // tools that restore every setting do not make the users edited
	}
	st.change().put(&u)
}

var errTooLarge = core.Errorf("A user can have at most %d bytes of rules and %d selectors", maxRuleBytes, maxSelectors-1)

// checkSetUser refuses an ACL SETUSER for its name or its size.
func checkSetUser(args [][]byte) error {
	name, size := args[2], 0
	for _, rule := range args[3:] {
		size += len(rule) + 1
	}
	switch {
	case len(name) == 0 || len(name) > maxNameBytes:
		return core.Errorf("Usernames must have 1 to %d bytes", maxNameBytes)
	case hasSpaces(string(name)):
		return core.Errorf("Usernames can't contain spaces or null characters")
	case size > maxRuleBytes:
		return errTooLarge
	}
	return nil
}

// userToEdit returns the user that an ACL SETUSER starts from, which may be new.
func userToEdit(s *core.State, args [][]byte) (*User, error) {
	if err := checkSetUser(args); err != nil {
		return nil, err
	}
	us := Of(s)
	if old := us.Named(args[2]); old != nil {
		return old, nil
	}
	if len(us.byName) >= maxUsers {
		return nil, core.Errorf("There can be at most %d users", maxUsers)
	}
	return &User{ID: us.lastID + 1, Name: string(args[2])}, nil
}

func setUser(c *core.Ctx, args [][]byte) error {
	st, rules := c.Guard().(*store), args[3:]
	old, err := userToEdit(c.State, args)
	if err != nil {
		return err
	}
	c.Visit(editSteps(old, rules))
	e := edit(c.State, *old)
	if err := e.applyAll(rules); err != nil {
		return err
	}
	if len(e.selectors) > maxSelectors || len(e.describe()) > maxRuleBytes {
		return errTooLarge
	}
	if err := checkRoom(c, &e.User, rules); err != nil {
		return err
	}
	c.Visit(e.compileSteps() + st.users.copySteps())
	st.change().put(st.compiled(c.Table, e.User))
	c.Out.OK()
	return nil
}

// Malformed returns the error of an ACL SETUSER that no user could take, or nil.
func Malformed(s *core.State, args [][]byte) error {
	if !isCall(args, "acl", "setuser") || checkSetUser(args) == nil && wellFormed(s.Table, args[3:]) {
		return nil
	}
	// An earlier rule may not suit this user, and that is then the error.
	old, err := userToEdit(s, args)
	if err != nil {
		return err
	}
	return edit(s, *old).applyAll(args[3:])
}

func deleteUsers(c *core.Ctx, args [][]byte) error {
	if slices.ContainsFunc(args[2:], func(name []byte) bool { return string(name) == DefaultName }) {
		return core.Errorf("The 'default' user cannot be removed")
	}
	st, deleted := c.Guard().(*store), 0
	c.Visit(int64(len(args)) + st.users.copySteps())
	for _, name := range args[2:] {
		if u := st.users.Named(name); u != nil {
			if deleted++; deleted == 1 {
				st.change()
			}
			c.Charge(u.size() / itemBytes)
			st.users.remove(u)
		}
	}
	c.Out.Int(int64(deleted))
	return nil
}

func bulks(w *resp.Writer, texts ...string) {
	for _, text := range texts {
		w.BulkString(text)
	}
}

func getUser(c *core.Ctx, args [][]byte) error {
	u, w := Of(c.State).Named(args[2]), c.Out
	if u == nil {
		w.Null()
		return nil
	}
	c.Visit(u.size() / bytesPerStep)
	permissions := func(s selector) {
		bulks(w, "commands", s.describeCommands(), "keys", s.describeKeys(), "channels", s.describeChannels())
	}
	w.Map(6)
	w.BulkString("flags")
	w.Set(len(u.flags()))
	bulks(w, u.flags()...)
	w.BulkString("passwords")
	w.Array(len(u.hashes))
	bulks(w, u.hashes...)
	permissions(u.selectors[0])
	w.BulkString("selectors")
	w.Array(len(u.selectors) - 1)
	for _, s := range u.selectors[1:] {
		w.Map(3)
		permissions(s)
	}
	return nil
}

func list(c *core.Ctx, _ [][]byte) error {
	us := Of(c.State)
	c.Visit(2 * cost.LookupSteps * int64(len(us.byID)))
	if c.Cmd.Name == "list" {
		c.Visit(us.bytes / bytesPerStep)
	}
	all := us.sorted()
	c.Out.Array(len(all))
	for _, u := range all {
		if c.Cmd.Name == "users" {
			c.Out.BulkString(u.Name)
		} else if !c.Out.Full() {
			c.Out.BulkString("user " + u.Name + " " + u.describe())
		}
	}
	return nil
}

func whoAmI(c *core.Ctx, _ [][]byte) error {
	c.Out.BulkString(Of(c.State).WithID(c.Op.User).Name)
	return nil
}

func categories(c *core.Ctx, args [][]byte) error {
	var names []string
	switch {
	case len(args) == 2:
		names = c.Table.Categories
	case len(args) > 3:
		return core.Errorf("unknown subcommand or wrong number of arguments for '%s'. Try ACL HELP.", args[1])
	case !slices.Contains(c.Table.Categories, keyword.Lower(args[2])):
		return core.Errorf("Unknown category '%s'", core.Clip(args[2]))
	default:
		for _, cmd := range c.Guard().(*store).inCategory(c.Table, keyword.Lower(args[2])) {
			if cmd.Level <= c.Level() {
				names = append(names, cmd.FullName)
			}
		}
	}
	c.Visit(4 * int64(len(names)))
	c.Out.Array(len(names))
	bulks(c.Out, names...)
	return nil
}

func dryRun(c *core.Ctx, args [][]byte) error {
	u := Of(c.State).Named(args[2])
	if u == nil {
		return core.Errorf("User '%s' not found", core.Clip(args[2]))
	}
	cmd, err := c.Table.Lookup(args[3:])
	if cmd == nil {
		return core.Errorf("Command '%s' not found", core.Clip(args[3]))
	} else if err != nil {
		return err
	}
	if _, _, err := cmd.Wrapped(args[3:]); err != nil {
		return err
	}
	switch d := c.CheckAs(u.ID, cmd, args[3:]); {
	case d == nil:
		c.Out.OK()
	case d.Reason == "command":
		c.Out.BulkString(strings.TrimPrefix(d.Error(), "NOPERM "))
	default:
		c.Out.BulkString("User " + u.Name + " has no permissions to access the '" + d.Object + "' " + d.Reason)
	}
	return nil
}
